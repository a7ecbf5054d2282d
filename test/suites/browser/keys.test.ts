import { parseEnv } from "node:util";
import { expect, test } from "vitest";
import { apiFor } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { downloadBy, expectAccessible, settled, useBrowser } from "./support/browser.js";

const server = useServer();
const browser = useBrowser(server);

test("a key is made, edited, regenerated, revoked and deleted", async () => {
  const page = await browser.openAs(await server.root.account({ role: "RESELLER" }));
  await page.button("Create API key").click();
  await page.field("Name").fill("Billing");
  await page.button("Billing integration").click();
  await page.field("accounts:delete").uncheck();
  await page.field("domains:read").check();
  await page.field("Rate limit tier").selectOption({ index: 2 });
  expect(await page.field("Rate limit tier").textContent()).not.toContain("Enterprise");
  await page.field("Expires in (days)").fill("30");
  await page.field("IP whitelist").fill("127.0.0.1\nnonsense");
  await page.button("Create key").click();
  await page.see('ip_whitelist has "nonsense"');
  await page.field("IP whitelist").fill("127.0.0.1, 10.0.0.0/8");
  await page.button("Create key").click();

  const saved = parseEnv(await downloadBy(page, page.button("Download credentials.env")));
  await page.button("Copy API secret").click();
  expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(saved.PANELGATE_API_SECRET);
  await page.keyboard.press("Escape");
  await expectAccessible(page);
  await page.button("Done").click();
  expect(await page.content()).not.toContain(saved.PANELGATE_API_SECRET);

  const key = apiFor(server, { apiKey: saved.PANELGATE_API_KEY, apiSecret: saved.PANELGATE_API_SECRET });
  const made = (await key.get("/v1/me")).data;
  expect(made).toMatchObject({
    name: "Billing",
    rate_limit_tier: "business",
    ip_whitelist: ["127.0.0.1", "10.0.0.0/8"],
    expires_at: expect.any(String),
  });
  expect(made.scopes).toContain("domains:read");
  expect(made.scopes).not.toContain("accounts:delete");
  await key.get("/v1/domains");

  await page.link("Billing").click();
  await page.see("Held but not used");
  const unused = await page.locator(".chips").last().textContent();
  expect([unused.includes("plans:read"), unused.includes("domains:read")]).toEqual([true, false]);

  await page.button("Edit").click();
  await page.field("Name").fill("Invoices");
  await page.button("Save changes").click();
  await page.getByRole("heading", { name: /Invoices/ }).waitFor();
  const { scopes, expires_at, ip_whitelist, rate_limit_tier } = made;
  expect((await key.get("/v1/me")).data).toMatchObject({
    name: "Invoices",
    scopes,
    expires_at,
    ip_whitelist,
    rate_limit_tier,
  });

  await page.button("Regenerate").click();
  await page.field("The old secret stops working").selectOption("In 1 hour");
  await page.button("Regenerate secret").click();
  const renewed = key.withSecret(await page.code("API secret"));
  await page.button("Done").click();
  await page.see("Old secret ends");
  expect([(await key.get("/v1/me")).status, (await renewed.get("/v1/me")).status]).toEqual([200, 200]);

  await page.button("Revoke").click();
  await page.field("Reason").fill("Leaked");
  await page.button("Revoke key").click();
  await page.see(": Leaked");
  expect((await renewed.get("/v1/me")).reason).toBe("KEY_REVOKED");

  await page.button("Delete").click();
  await page.button("Delete key and logs").click();
  await page.see("No keys yet");
  expect((await renewed.get("/v1/me")).reason).toBe("INVALID_API_KEY");
});

test("a key can be made with the keyboard alone", async () => {
  const page = await browser.openAs(await server.root.account());
  const focused = () => page.evaluate(() => document.activeElement.textContent);
  async function tabTo(text) {
    for (let presses = 0; presses < 30 && (await focused()) !== text; presses++)
      await page.keyboard.press("Tab");
    await page.keyboard.press("Enter");
  }
  await page.see("No keys yet");
  await tabTo("Create API key");
  await page.field("Name").waitFor();
  await page.keyboard.press("Escape");
  await expect.poll(focused).toBe("Create API key");
  await page.keyboard.press("Enter");
  await page.field("Name").waitFor();
  await page.keyboard.type("Typed");
  await tabTo("Read only");
  for (const _ of [1, 2]) await page.keyboard.press("Shift+Tab");
  await page.keyboard.press("Enter");
  await page.see("Your new key");
  await tabTo("Done");
  await page.link("Typed").waitFor();
});

test("logs are filtered, paged and exported, and a name or a path stays text", async () => {
  const name = '=HYPERLINK("x")<img src=x onerror=alert(1)>';
  const key = await server.root.tenant({}, { name, description: "<b>bold</b>" });
  for (let count = 0; count < 30; count++) await key.get("/v1/me");
  await key.get('/v1/<script>alert(1)</script>,"=1+1');

  const page = await browser.openAs(key.owner);
  await page.link(name).click();
  await page.see("31 requests");
  await page.see("<script>alert(1)</script>");
  expect(await page.locator("main img, main b, main script").count()).toBe(0);
  const rows = page.getByRole("table", { name: "Request logs" }).locator("tbody tr");
  await page.button("Older").click();
  await expect.poll(() => rows.count()).toBe(6);
  expect((await downloadBy(page, page.button("Export CSV"))).trim().split("\r\n")).toHaveLength(32);

  await page.field("Status").selectOption("4xx");
  await settled(page);
  await expect.poll(() => rows.count()).toBe(1);
  const [, line, end] = (await downloadBy(page, page.button("Export CSV"))).split("\r\n");
  expect(line).toMatch(/^"'=HYPERLINK\(""x""\)<img src=x onerror=alert\(1\)>","[\d:.TZ-]+","GET",/);
  expect(line).toContain('"/v1/<script>alert(1)</script>,""=1+1","REST",404,"ROUTE_NOT_FOUND"');
  expect(end).toBe("");
});

test("a key is narrowed to the scopes that it has used", async () => {
  const key = await server.root.tenant(
    {},
    { name: "Wide", scopes: ["domains:*", "dns:read", "files:*"], rate_limit_tier: "professional" },
  );
  const page = await browser.openAs(key.owner);
  await page.link("Wide").click();
  await page.see("Held but not used");
  expect(await page.button("Narrow to the used scopes").count()).toBe(0);

  await key.domain();
  await key.get("/v1/domains");
  await key.get("/v1/backups");
  await page.reload();
  await page.button("Narrow to the used scopes").click();
  await page.button("Narrow key").click();
  await page.see("The key has used every scope that it holds.");
  expect((await key.get("/v1/me")).data.scopes).toEqual(["domains:read", "domains:write"]);
});

test("the audit log shows who changed what, by action and by key, and names stay text", async () => {
  const key = await server.root.tenant({}, { name: "Busy" });
  const made = await key.key({ name: "First" });
  await key.patch(`/v1/api-keys/${made.id}`, { name: "<img src=x onerror=alert(1)>" });
  for (let count = 0; count < 26; count++)
    await key.post("/v1/api-keys", { name: `Key ${count}`, scopes: ["dns:read"] });
  await (await server.root.tenant()).domain();

  const page = await browser.openAs(key.owner);
  await page.link("Busy").click();
  await page.link("What it changed").click();
  await page.see("28 changes");
  await page.see("with the key Busy");
  const rows = page.getByRole("table", { name: "Audit log" }).locator("tbody tr");
  await page.button("Older").click();
  await expect.poll(() => rows.count()).toBe(3);
  await page.see('name: "First" → "<img src=x onerror=alert(1)>"');
  expect(await page.locator("main img").count()).toBe(0);

  await page.link("Show all changes").click();
  await page.field("Action").fill("account.created");
  await page.keyboard.press("Enter");
  await expect.poll(() => rows.count()).toBe(1);
  expect(await rows.textContent()).toContain(key.owner.username);
  await page.field("Action").fill("domain.created");
  await page.keyboard.press("Enter");
  await page.see("None match these filters.");
});

test("a key is bound by its domains' names, keeps that through an edit, and shows the reply's warnings", async () => {
  const user = await server.root.tenant();
  const [domain, other] = [await user.domain({ name: "bücher.example" }), await user.domain()];
  const page = await browser.openAs(user.owner);
  await page.button("Create API key").click();
  await page.field("Name").fill("Renewals");
  await page.field("dns:write").check();
  await page.field("Only these domains").fill("nowhere.example");
  await page.field("Only these DNS records").fill("_acme-challenge txt\n_acme-challenge.*");
  await page.button("Create key").click();
  await page.see("You have no domain named “nowhere.example”.");
  await page.field("Only these domains").fill("Bücher.example");
  await page.button("Create key").click();
  const key = apiFor(server, {
    apiKey: await page.code("API key"),
    apiSecret: await page.code("API secret"),
  });
  await page.button("Done").click();

  await page.link("Renewals").click();
  await page.see("_acme-challenge TXT");
  await page.see(domain.domain);
  await page.route("**/UpdateKey", (route) =>
    route.continue({ postData: JSON.stringify({ ...route.request().postDataJSON(), colour: "<b>red</b>" }) }),
  );
  await page.button("Edit").click();
  await page.field("Name").fill("Certificates");
  await page.button("Save changes").click();
  await page.getByRole("status").getByText("colour").waitFor();
  await expectAccessible(page);
  expect((await key.get("/v1/me")).data).toMatchObject({
    name: "Certificates",
    domain_ids: [domain.id],
    dns_records: [{ name: "_acme-challenge", type: "TXT" }, { name: "_acme-challenge.*" }],
  });
  const record = { type: "TXT", name: "_acme-challenge", content: "x" };
  expect((await key.post(`/v1/dns/zones/${other.id}/records`, record)).status).toBe(404);
});

test.each(["with it", "after it"])("a key's descendants are shown, and revoked %s", async (when) => {
  const leaked = await server.root.tenant({}, { name: "Leaked" });
  const grandchild = await (await leaked.key({ name: "Child" })).key({ name: "Grandchild" });
  const page = await browser.openAs(leaked.owner);
  await page.link("Leaked").click();
  const table = page.getByRole("table", { name: "Descendants" });
  await expect.poll(() => table.getByRole("link").allTextContents()).toEqual(["Child", "Grandchild"]);
  await page.button("Revoke").click();
  const offer = page.getByLabel("Also revoke its descendants (2 active keys now)");
  await offer.setChecked(when === "with it");
  await page.button("Revoke key").click();
  if (when === "after it") {
    await page.button("Revoke descendants").click();
    expect((await grandchild.get("/v1/me")).status).toBe(200);
    await page.getByRole("dialog").getByRole("button", { name: "Revoke descendants" }).click();
  }
  await table.getByText("Revoked").nth(1).waitFor();
  expect((await grandchild.get("/v1/me")).reason).toBe("KEY_REVOKED");
});
