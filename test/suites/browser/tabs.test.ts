import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { apiFor } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { newNonce } from "../../helpers/wire.js";
import { downloadBy, expectAccessible, PHONE, scanQrCode, useBrowser } from "./support/browser.js";

const server = useServer();
const browser = useBrowser(server);

test("API Endpoints lists every RPC, and Try it signs in the browser", async () => {
  const key = await server.root.tenant({}, { require_nonce: true });
  const page = await browser.openAs(key.owner);
  const sent = [];
  page.on("request", (request) =>
    sent.push(JSON.stringify([request.url(), request.headers(), request.postData()])),
  );
  await page.link("API Endpoints").click();
  const index = page.getByRole("navigation", { name: "Endpoints" }).getByRole("link");
  await expect.poll(() => index.count(), { timeout: 20_000 }).toBe(ENDPOINTS.length);
  await page.field("Search endpoints").fill("createdomain domains:write");
  await expect.poll(() => index.allTextContents()).toEqual(["POST /v1/domains"]);
  await index.click();

  await page.field("Body (JSON)").fill('{"name": "bücher.example"}');
  await page.field("API key").fill(key.apiKey);
  await page.field("API secret").fill(key.apiSecret);
  expect(await page.code("Command")).toBe(`panelgate api POST /v1/domains -d '{"name": "bücher.example"}'`);
  await page.button("Send POST").click();
  expect(JSON.parse(await page.code("Reply")).data.domain).toBe("xn--bcher-kva.example");
  expect(await page.code("Signed text")).toMatch(/^v2\nPOST\n\/v1\/domains\n\d{10}\n[\w-]+\n[0-9a-f]{64}$/);
  await expectAccessible(page);

  await page.field("Search endpoints").fill("");
  await page.link("GET /v1/audit-log").click();
  await page.field("resource_id").fill("it's ü & more");
  await page.button("Send GET").click();
  await page.see("/v1/audit-log?resource_id=it%27s");
  expect(JSON.parse(await page.code("Reply"))).toMatchObject({ status: "success", data: [] });
  expect(sent.join()).not.toContain(key.apiSecret);
});

test("SSH Commands shows the command's own help", async () => {
  const page = await browser.openAs(await server.root.account());
  await page.link("SSH Commands").click();
  await page.see("panelgate service restart NAME");
  await page.field("Search commands").fill("domain create");
  await page.getByText("panelgate domain create --name NAME").click();
  await page.see("Also --php.");
});

test("Analytics counts by key", async () => {
  const first = await server.root.tenant({}, { name: "First" });
  const second = await first.key({ name: "Second", scopes: ["domains:read"] });
  for (const path of ["/v1/domains", "/v1/domains", "/v1/domains", "/v1/plans"]) await second.get(path);

  const page = await browser.openAs(first.owner);
  await page.link("Analytics").click();
  const figures = () => page.locator(".figures dd").allTextContents();
  const time = expect.stringMatching(/^[\d.,]+ ms$/);
  await expect.poll(figures, { timeout: 20_000 }).toEqual(["5", "80%", time, time, "2"]);
  await page.field("Key").selectOption("Second");
  await page.field("Period").selectOption("Last hour");
  await expect.poll(figures, { timeout: 20_000 }).toEqual(["4", "75%", time, time, "1"]);
  const firstRow = (name) => page.getByRole("table", { name }).locator("tbody tr").first().textContent();
  expect(await firstRow("Top endpoints")).toMatch(/^GET \/v1\/domains3/);
  expect(await firstRow("Error breakdown")).toBe("403 INSUFFICIENT_SCOPE1");
});

test("Quick Start Guide has the tested programs, with this server's address", async () => {
  const page = await browser.openAs(await server.root.account());
  await page.link("Quick Start Guide").click();
  const programs = {
    Bash: "bash.sh",
    Python: "python.py",
    "Node.js": "node.mjs",
    PHP: "php.php",
    Go: "go/main.go",
    Ruby: "ruby.rb",
  };
  for (const [language, path] of Object.entries(programs)) {
    await page.button(language).click();
    const shown = await page.code(path.replace("go/", ""));
    expect(shown).toContain(server.url);
    expect(shown.replaceAll(server.url, "https://localhost:3002")).toBe(
      readFileSync(`examples/quick-start/${path}`, "utf8"),
    );
  }
  expect(JSON.parse(await downloadBy(page, page.link("Postman collection"))).info.schema).toContain(
    "collection",
  );
  expect(await downloadBy(page, page.button("Postman environment"))).toContain(`${server.url}/api/external`);
});

test("a phone scans the pairing code, gets a key, and is revoked", async () => {
  const page = await browser.openAs(await server.root.account());
  await page.link("Mobile Pairing").click();
  await page.see("No devices yet");
  await page.button("Backup only").click();
  await page.button("Show pairing code").click();
  const link = await scanQrCode(page);

  const phone = await browser.open(link, PHONE);
  await phone.field("Device name").fill("Work phone");
  await phone.button("Pair").click();
  const device = apiFor(server, {
    apiKey: await phone.code("API key"),
    apiSecret: await phone.code("API secret"),
  });
  await expectAccessible(phone);
  const me = () => device.get("/v1/me", { nonce: newNonce() });
  expect((await me()).data.scopes).toEqual(["backups:read", "backups:write", "backups:restore"]);

  await phone.reload();
  await phone.field("Device name").fill("Again");
  await phone.button("Pair").click();
  await phone.see("This link has been used");

  await page.see("Work phone is paired.");
  await page.button("Close").click();
  await page.button("Revoke Work phone").click();
  await page.button("Revoke key").click();
  await page.see("Revoked");
  expect((await me()).reason).toBe("KEY_REVOKED");
});
