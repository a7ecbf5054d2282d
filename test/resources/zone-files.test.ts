import { expect, test } from "vitest";
import { invalid, refused } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";
import { sampleZone } from "../helpers/zone-file.js";

const server = useServer({ flags: { publicAddresses: "192.0.2.1" } });

async function newZone(fields) {
  const domain = await server.root.domain(fields);
  const path = `/v1/dns/zones/${domain.id}`;
  return {
    ...domain,
    send: (content, more, api = server.root) => api.post(`${path}/import`, { content, ...more }),
    text: async (api = server.root) => (await api.get(`${path}/export`)).bytes.toString(),
  };
}
const events = async (action) =>
  (await server.root.get(`/v1/audit-log?action=dns_record.${action}`)).body.total;

test("a file replaces a zone, after a dry run that says the same, and its export changes nothing", async () => {
  const zone = await newZone({ name: "zone.test" });
  const [before, file] = [await zone.text(), sampleZone("zone.test")];
  const trial = await zone.send(`\ufeff${file.replaceAll("\n", "\r\n")}`, { replace: true, dry_run: true });
  expect(trial.data).toMatchObject({ dry_run: true, added: 24, removed: 6, updated: 0, unchanged: 0 });
  expect(trial.data.removed_records).toContain("www.zone.test.\t3600\tIN\tA\t192.0.2.1");
  expect(trial.body.warnings).toEqual([expect.stringContaining("SOA record on line 4")]);
  expect(await zone.text()).toBe(before);

  expect((await zone.send(file, { replace: true })).data).toEqual({ ...trial.data, dry_run: false });
  expect([await events("created"), await events("deleted")]).toEqual([24, 6]);
  const text = await zone.text();
  const lines = text.replaceAll("\t", " ").split("\n");
  expect(lines[1]).toMatch(/^zone\.test\. 3600 IN SOA ns1\.zone\.test\. hostmaster\.zone\.test\. \d{10} /);
  expect(lines[1]).not.toBe(before.replaceAll("\t", " ").split("\n")[1]);
  expect(lines).toEqual(
    expect.arrayContaining([
      "zone.test. 300 IN A 203.0.113.5",
      "zone.test. 5400 IN MX 10 mail.zone.test.",
      'word.zone.test. 3600 IN TXT "one;word"',
      String.raw`pairs.zone.test. 3600 IN TXT "a=1" "b=\034\195\169\034"`,
      "_http._tcp.zone.test. 3600 IN PTR site._http._tcp.zone.test.",
    ]),
  );
  expect((await zone.send(text, { replace: true })).data).toMatchObject({
    added: 0,
    removed: 0,
    unchanged: 24,
  });
  expect(await zone.text()).toBe(text);
});

test("without replace nothing goes, and old records beside new ones are named", async () => {
  const zone = await newZone();
  const { data, body } = await zone.send("@ A 203.0.113.5\nwww 60 A 192.0.2.1\nwww 60 A 192.0.2.1");
  expect(data).toMatchObject({ added: 1, updated: 1, removed: 0, unchanged: 0 });
  expect(body.warnings).toEqual([expect.stringContaining(`${zone.domain} keeps its A 192.0.2.1`)]);
  expect(await zone.text()).toContain(`www.${zone.domain}.\t60\t`);
  await zone.send("@ A 203.0.113.5", { replace: true });
  expect(
    (await zone.text())
      .match(/\t(A|NS|SOA)\t/g)
      .join("")
      .trim()
      .split(/\s+/),
  ).toEqual(["SOA", "A", "NS", "NS"]);
});

test("a line at fault is named, and nothing changes", async () => {
  await server.root.domain({ name: "theirs.shop.faults.test", user_id: (await server.root.account()).id });
  const zone = await newZone({ name: "faults.test" });
  const before = await zone.text();
  for (const [line, status, words] of [
    ["b A 192.0.2.256", 400, "IPv4"],
    ['b TXT "open', 400, "not closed"],
    ['b TXT ( "a"\n"b"', 400, "( that is not closed"],
    ["b TXT v=spf1 mx -all", 400, "outside quotes"],
    ["b MX mail", 400, "priority"],
    ["b MX 10 mail.faults.test", 400, "no last dot"],
    ["b.other.test. A 192.0.2.1", 400, "not within faults.test"],
    ["b 2w A 192.0.2.1", 400, "TTL"],
    ["b CH TXT x", 400, '"CH"'],
    ["b RRSIG A 13 2", 400, '"RRSIG"'],
    ["$INCLUDE other.zone", 400, "$INCLUDE"],
    ["a CNAME elsewhere.example.", 409, "CNAME"],
    ["www CNAME @", 409, "CNAME"],
    ["a MX 0 .", 409, "null MX"],
    ["x.theirs.shop A 192.0.2.1", 403, "another account's"],
    ["shop NS ns.example.", 403, "another account's"],
  ]) {
    const reply = await zone.send(`; first\na MX ( 10\n mail )\n${line}\nlast A 192.0.2.1`);
    expect([reply.status, reply.body.details], line).toEqual([
      status,
      expect.stringMatching(/^content, line 4: /),
    ]);
    expect(reply.body.details, line).toContain(words);
  }
  expect(await zone.send("; nothing", { replace: true })).toMatchObject(invalid("one record"));
  expect(await zone.send("a TXT x", { dryrun: true })).toMatchObject(invalid("dry_run"));
  const many = Array.from({ length: 19_995 }, (_, index) => `h${index} A 192.0.2.1`).join("\n");
  expect(await zone.send(many, { dry_run: true })).toMatchObject(refused(403, "NOT_PERMITTED"));
  expect(await zone.text()).toBe(before);
});

test("an import stays within the key's scopes and binding", async () => {
  const zone = await newZone();
  const writer = await server.root.key({ scopes: ["dns:write"] });
  expect(await zone.send("a TXT x", { replace: true }, writer)).toMatchObject(
    refused(403, "INSUFFICIENT_SCOPE"),
  );
  const narrow = await server.root.key({ domain_ids: [zone.id], dns_records: [{ name: "www" }] });
  expect(await zone.send("a TXT x", {}, narrow)).toMatchObject(refused(403, "OUTSIDE_BINDING"));
  expect(await zone.text(narrow)).toBe(
    `$ORIGIN ${zone.domain}.\nwww.${zone.domain}.\t3600\tIN\tA\t192.0.2.1\n`,
  );
});
