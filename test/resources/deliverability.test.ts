import { createPublicKey } from "node:crypto";
import { describe, expect, test } from "vitest";
import { invalid, refused } from "../helpers/api.js";
import { backUp, RESTORED, restore } from "../helpers/backups.js";
import { newMailbox } from "../helpers/logins.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

async function newSite() {
  const site = await server.root.domain();
  const records = `/v1/dns/zones/${site.id}/records`;
  return {
    ...site,
    at: `/v1/domains/${site.id}`,
    add: (name, content, type = "TXT") => server.root.create(records, { type, name, content }),
    texts: async () =>
      (await server.root.get(`${records}?type=TXT`)).data.map(({ name, content }) => `${name} ${content}`),
  };
}

describe("DKIM", () => {
  test("a key is made once, published, sealed, and brought back by a restore", async () => {
    const site = await newSite();
    const { root } = server;
    expect((await root.get(`${site.at}/email-deliverability`)).data).toMatchObject({
      domain_name: site.domain,
      dkim: { enabled: false, public_key: "" },
      spf: { enabled: false, record: "" },
      missing: ["mx", "spf", "dkim", "dmarc"],
    });
    const { data: dkim, bytes } = await root.post(`${site.at}/dkim/enable`);
    const key = createPublicKey({ key: dkim.public_key, encoding: "base64", format: "der", type: "spki" });
    expect(key.asymmetricKeyDetails.modulusLength).toBe(2048);
    expect(dkim).toMatchObject({
      enabled: true,
      selector: "default",
      record: `v=DKIM1; k=rsa; p=${dkim.public_key}`,
    });
    const [{ private_key_sealed }] = await server.sql("select * from dkim_keys where domain_id = $1", [
      site.id,
    ]);
    expect(`${bytes}${private_key_sealed}`).not.toMatch(/private/i);
    const backup = await backUp(root, site);

    expect((await root.post(`${site.at}/dkim/disable`)).data).toEqual({ ...dkim, enabled: false });
    expect((await root.post(`${site.at}/dkim/enable`)).data).toEqual(dkim);
    expect(await site.texts()).toEqual([`default._domainkey ${dkim.record}`]);
    expect((await root.get(`${site.at}/email-deliverability`)).data.missing).toEqual(["mx", "spf", "dmarc"]);

    await root.delete(site.at);
    expect(await restore(root, backup)).toMatchObject(RESTORED);
    expect((await root.get(`${site.at}/dkim`)).data).toEqual(dkim);
  });

  test("another's key at the name displaces ours, and ends the signing", async () => {
    const site = await newSite();
    await server.root.post(`${site.at}/dkim/enable`);
    await site.add("default._domainkey", "keys.provider.example", "CNAME");
    expect(await site.texts()).toEqual([]);
    expect((await server.root.get(`${site.at}/dkim`)).data.enabled).toBe(false);
    expect(await server.root.post(`${site.at}/dkim/enable`)).toMatchObject(refused(409, "CONFLICT"));
  });
});

describe("SPF", () => {
  test("the default gives way to a caller's own, even the same, and to nothing else", async () => {
    for (const own of ["V=SPF1 include:provider.example -all", "v=spf1 a mx ~all"]) {
      const site = await newSite();
      await server.root.patch(`${site.at}/spf`, { enabled: true });
      await site.add("@", "verification=1");
      expect(await site.texts()).toEqual(["@ v=spf1 a mx ~all", "@ verification=1"]);
      await site.add("@", own);
      expect(await site.texts()).toEqual(["@ verification=1", `@ ${own}`]);
    }
  });

  test("a change leaves one record, or none", async () => {
    const site = await newSite();
    for (const text of ["v=spf1 -all", "v=spf1 mx -all", "other"]) await site.add("@", text);
    expect((await server.root.get(`${site.at}/email-deliverability`)).data.missing).toContain("spf");
    const record =
      "v=spf1 a/24 ip4:192.0.2.0/24 ip6:2001:db8::/32 include:_spf.example.org redirect=example.org";
    expect((await server.root.patch(`${site.at}/spf`, { record })).data).toEqual({ enabled: true, record });
    expect(await site.texts()).toEqual(["@ other", `@ ${record}`]);
    await server.root.patch(`${site.at}/spf`, { enabled: false });
    expect((await server.root.get(`${site.at}/spf`)).data).toEqual({ enabled: false, record: "" });
    expect(await site.texts()).toEqual(["@ other"]);
  });

  test.each([
    { record: "mx -all" },
    { record: "v=spf1 includ:example.org" },
    { record: "v=spf1 ip4:2001:db8::1" },
    { record: "v=spf1 ip4:192.0.2.0/33" },
    { record: "v=spf1 -all", enabled: false },
  ])("%j is refused", async (body) =>
    expect(await server.root.patch(`${(await newSite()).at}/spf`, body)).toMatchObject(invalid("record")),
  );
});

test("an autoresponder belongs to one mailbox of its domain, and goes with it", async () => {
  const [site, other] = [await newSite(), await newSite()];
  const mailbox = await server.root.create("/v1/email-accounts", newMailbox(site));
  const reply = { email_account_id: mailbox.id, subject: "Away", message: "Back\non Monday" };
  const path = `${site.at}/email-autoresponders`;
  expect(await server.root.post(`${other.at}/email-autoresponders`, reply)).toMatchObject(
    invalid("email_account_id"),
  );
  expect(await server.root.post(path, { ...reply, subject: "a\r\nBcc: b" })).toMatchObject(
    invalid("subject"),
  );
  await server.root.create(path, reply);
  expect(await server.root.post(path, reply)).toMatchObject(refused(409, "ALREADY_EXISTS"));
  expect((await server.root.get(path)).data).toMatchObject([
    { ...reply, email_account: { email: mailbox.email } },
  ]);
  await server.root.delete(`/v1/email-accounts/${mailbox.id}`);
  expect((await server.root.get(path)).data).toEqual([]);
});

test("with no mail back end a mailbox brings no record, and there is no queue", async () => {
  const site = await newSite();
  await server.root.create("/v1/email-accounts", newMailbox(site));
  expect(await site.texts()).toEqual([]);
  expect(await server.root.get("/v1/mail-queue/stats")).toMatchObject(refused(409, "CONFLICT"));
  expect(await (await server.root.tenant()).get("/v1/mail-queue/stats")).toMatchObject(
    refused(403, "NOT_PERMITTED"),
  );
});
