// SCREENSHOTS=folder saves each view there.
import { beforeAll, expect, test } from "vitest";
import { useServer } from "../../helpers/server.js";
import { expectAccessible, PHONE, useBrowser } from "./support/browser.js";
import { addSampleData } from "./support/sample-data.js";

const server = useServer();
const browser = useBrowser(server);
let root;

beforeAll(async () => {
  await addSampleData(server);
  root = { id: (await server.root.get("/v1/me")).data.user_id };
});

test.each([
  ["light", {}],
  ["dark", { colorScheme: "dark" }],
  ["phone", PHONE],
])("every view passes axe and fits its screen: %s", { timeout: 180_000 }, async (look, options) => {
  const page = await browser.openAs(root, options);
  async function check(name) {
    await expectAccessible(page);
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${look}.png` });
  }

  await check("keys");
  await page.button("Create API key").click();
  await page.button("Billing integration").click();
  await check("create");
  await page.button("Cancel").click();
  await page.link("Billing system").click();
  await page.see("Request logs");
  await check("key");
  await page.button("Narrow to the used scopes").click();
  await check("narrow");
  await page.button("Cancel").click();
  for (const tab of [
    "API Endpoints",
    "SSH Commands",
    "Analytics",
    "Quick Start Guide",
    "Audit Log",
    "Mobile Pairing",
  ]) {
    await page.link(tab).click();
    await page.getByRole("heading", { name: tab }).waitFor();
    if (tab === "API Endpoints") await page.link("POST /v1/domains").click();
    await check(tab.toLowerCase().replaceAll(" ", "-"));
  }
  await page.button("Show pairing code").click();
  await page.see("It works once");
  await check("pairing-code");
  await page.button("Close").click();
  await page.link("Security").click();
  await check("security");
  await page.button("Sign out").click();
  await page.field("Password").waitFor();
  await check("sign-in");
});

test("a tab shows that it is loading, that it failed, and that it is empty", async () => {
  const page = await browser.openAs(await server.root.account());
  await page.see("No keys yet");
  let held;
  await page.route("**/GetAnalytics", (route) => (held = route), { times: 1 });
  await page.link("Analytics").click();
  await page.getByRole("status", { name: "Loading" }).waitFor();
  await expect.poll(() => held).toBeDefined();
  await held.abort();
  await page.see("The server cannot be reached.");
  await expectAccessible(page);
  await page.button("Try again").click();
  await page.see("No requests in this period");
});
