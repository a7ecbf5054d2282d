import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { assertAnswers } from "../../../src/host/dns/probe.js";
import { unique } from "../../helpers/api.js";
import { createDatabase, query } from "../../helpers/database.js";
import { sampleZone } from "../../helpers/zone-file.js";
import { complaintsWhileStopping } from "./support/daemon.js";
import { dig as digAt } from "./support/daemons/dns.js";
import { PATIENCE, useHost } from "./support/host.js";
import { asReader, everythingSeenBy, expectConfined } from "./support/readers.js";

// An outside PostgreSQL, on which the server is no superuser.
const owner = unique("owner");
let administrator;
const host = useHost({
  backEnds: ["dns"],
  async settings() {
    administrator = await createDatabase();
    const url = Object.assign(new URL(administrator), { username: owner, password: owner });
    await query(administrator, `create role ${owner} login createrole password '${owner}'`);
    await query(administrator, `alter database ${url.pathname.slice(1)} owner to ${owner}`);
    return { databaseUrl: url.href };
  },
});
const dig = (...args) => digAt(host, ...args);

async function newZone(name = `${unique("z")}.test`, api = host.root) {
  const domain = await api.domain({ name });
  const read = async () => (await api.get(`/v1/dns/zones/${domain.id}`)).data;
  return {
    name,
    domain,
    read,
    add: (type, name, content, more) =>
      api.create(`/v1/dns/zones/${domain.id}/records`, { type, name, content, ...more }),
    served: () => expect.poll(read, PATIENCE).toMatchObject({ provisioning: "active" }),
  };
}

test("every type of record is served", async () => {
  const zone = await newZone("zone.test");
  const long = `${"a".repeat(254)}é"\\${"b".repeat(300)}`;
  const records = [
    ["A", "one", "192.0.2.1", "192.0.2.1"],
    ["AAAA", "one", "2001:db8::1", "2001:db8::1"],
    ["CNAME", "cdn", "@", "zone.test."],
    ["MX", "one", "mail.example.net", "10 mail.example.net."],
    ["MX", "none", "0 .", "0 ."],
    ["SRV", "_sip._tcp", "1 5 5060 www", "1 5 5060 www.zone.test."],
    ["CAA", "one", "0 issue ca.example", '0 issue "ca.example"'],
    ["TXT", "long", long, `"${"a".repeat(254)}\\195" "\\169\\"\\\\${"b".repeat(252)}" "${"b".repeat(48)}"`],
    ["TXT", "longest", "c".repeat(8192), `${`"${"c".repeat(255)}" `.repeat(32)}"${"c".repeat(32)}"`],
  ];
  for (const [type, name, content] of records) await zone.add(type, name, content);
  await zone.served();

  for (const [type, name, , served] of records) {
    expect(await dig(`${name}.zone.test`, type)).toMatchObject({
      authoritative: true,
      answer: [`${name}.zone.test. 3600 ${type} ${served}`],
    });
  }
  expect((await dig("ONE.Zone.test", "A", "+short")).stdout).toBe("192.0.2.1\n");
  expect((await dig("zone.test", "NS")).answer).toEqual(
    ["ns1", "ns2"].map((name) => `zone.test. 3600 NS ${name}.zone.test.`),
  );
  const check = ["--config-dir", host.path("/etc/powerdns"), "check-zone", "zone.test"];
  expect(execFileSync("pdnsutil", check, { encoding: "utf8" })).toContain("'zone.test', 0 errors");
});

test("an imported zone is served, and exported, as BIND reads the file", async () => {
  const zone = await newZone();
  const path = `/v1/dns/zones/${zone.domain.id}`;
  const content = sampleZone(zone.name);
  expect((await host.root.post(`${path}/import`, { content, replace: true })).status).toBe(200);
  await zone.served();

  const asBindReads = (text) => {
    writeFileSync(host.path("zone"), text);
    return execFileSync("named-checkzone", ["-q", "-i", "local", "-D", zone.name, host.path("zone")], {
      encoding: "utf8",
    })
      .split("\n")
      .map((line) => line.replace(/^(\S+)\s+(\d+)\s+IN\s+(\S+)\s+/, "$1 $2 $3 "))
      .filter((line) => line && !/^;| SOA /.test(line));
  };
  const lines = asBindReads(content);
  expect(lines).toHaveLength(24);
  expect(asBindReads((await host.root.get(`${path}/export`)).bytes)).toEqual(lines);
  for (const line of lines) {
    const [name, , type] = line.split(" ");
    const { answer, authority } = await dig(name, type);
    expect([...answer, ...authority]).toContain(line);
  }
});

test("what is active is served, whatever was cached: a zone, a record, a change and a deletion", async () => {
  const name = `${unique("z")}.test`;
  expect((await dig(name, "SOA")).status).toBe("REFUSED");
  const zone = await newZone(name);
  const serials = [];
  async function shop() {
    await zone.served();
    const { serial } = await zone.read();
    serials.push(Number(serial));
    expect((await dig(name, "SOA")).answer).toEqual([expect.stringContaining(` ${serial} 10800 `)]);
    return dig(`shop.${name}`, "A");
  }
  expect((await shop()).status).toBe("NXDOMAIN");

  const record = await zone.add("A", "shop", "192.0.2.1");
  expect(record.provisioning).toBe("pending");
  expect((await shop()).answer).toEqual([`shop.${name}. 3600 A 192.0.2.1`]);
  await host.provisioned("dns_records", record);
  await host.root.patch(`/v1/dns/records/${record.id}`, { content: "192.0.2.2" });
  expect((await shop()).answer).toEqual([`shop.${name}. 3600 A 192.0.2.2`]);
  await host.root.delete(`/v1/dns/records/${record.id}`);
  expect((await shop()).status).toBe("NXDOMAIN");
  expect(serials).toEqual([...new Set(serials)].sort());

  await host.root.post(`/v1/domains/${zone.domain.id}/suspend`, {});
  expect((await dig(`www.${name}`, "A")).answer).toEqual([`www.${name}. 3600 A 127.0.0.1`]);
  await host.root.delete(`/v1/domains/${zone.domain.id}`);
  await expect.poll(async () => (await dig(name, "SOA")).status, PATIENCE).toBe("REFUSED");
});

test("wildcards, names with only names beneath them, delegations and a set's TTL", async () => {
  const zone = await newZone("tree.test");
  await zone.add("A", "*", "192.0.2.9");
  await zone.add("A", "a.b.c", "192.0.2.1", { ttl: 60 });
  await zone.add("A", "a.b.c", "192.0.2.2", { ttl: 900 });
  await zone.add("A", "*.stars", "192.0.2.3");
  await zone.add("A", "ns.away", "192.0.2.53");
  await zone.add("NS", "away", "ns.away.tree.test");
  await (await newZone("child.above.tree.test")).served();
  await zone.served();
  const ask = async (name) => {
    const { status, answer } = await dig(`${name}.tree.test`, "A");
    return [status, ...answer.map((line) => line.replace(/^\S+ /, ""))].join();
  };

  expect(await ask("any.thing")).toBe("NOERROR,3600 A 192.0.2.9");
  expect(await ask("x.stars")).toBe("NOERROR,3600 A 192.0.2.3");
  expect(await ask("a.b.c")).toBe("NOERROR,60 A 192.0.2.1,60 A 192.0.2.2");
  for (const empty of ["b.c", "c", "stars", "above"]) expect(await ask(empty), empty).toBe("NOERROR");
  expect(await ask("tars")).toBe("NOERROR,3600 A 192.0.2.9");
  expect(await ask("other.c")).toBe("NXDOMAIN");
  expect(await ask("child.above")).toBe("NOERROR,3600 A 127.0.0.1");
  for (const name of ["away", "ns.away", "x.away"]) {
    expect(await dig(`${name}.tree.test`, "A"), name).toMatchObject({
      authoritative: false,
      answer: [],
      authority: ["away.tree.test. 3600 NS ns.away.tree.test."],
      additional: ["ns.away.tree.test. 3600 A 192.0.2.53"],
    });
  }
});

test("the role reads live zones and nothing else", async () => {
  const live = await newZone();
  const sandbox = await host.root.key({ environment: "test" });
  const twin = await newZone(live.name, sandbox);
  await twin.add("A", "deep.sandboxed", "192.0.2.77");
  const trial = await newZone("sandboxed.test", sandbox);
  await live.served();

  expect((await trial.read()).provisioning).toBe("recorded");
  expect((await dig("sandboxed.test", "SOA")).status).toBe("REFUSED");
  expect((await dig(`sandboxed.${live.name}`, "A")).status).toBe("NXDOMAIN");
  const seen = await everythingSeenBy(host, "dns");
  expect(seen).toContain(live.name);
  expect(seen).not.toMatch(/sandboxed|dexobdnas/);
  await expectConfined(host, "dns");
});

test("a daemon that is down fails its rows, and only a secondary that is named may transfer a zone", async () => {
  const zone = await newZone();
  await zone.served();
  const transfer = async (from) => (await dig("-b", from, zone.name, "AXFR")).stdout;
  expect(await transfer("127.0.0.1")).toContain("Transfer failed");
  expect(await host.panelgate("doctor")).toMatchObject({
    stdout: expect.stringContaining("ok    PowerDNS answers"),
  });

  await host.daemons.pdns.stop();
  const record = await zone.add("A", "later", "192.0.2.1");
  expect(await host.provisioned("dns_records", record, "failed")).toBe(
    "PowerDNS does not answer (ECONNREFUSED)",
  );
  expect(await host.panelgate("doctor")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("To mend it: systemctl restart pdns"),
  });

  host.write("/etc/powerdns/pdns.d/secondaries.conf", "disable-axfr=no\nallow-axfr-ips=127.0.0.2\n");
  await host.daemons.pdns.start();
  await host.provisioned("dns_records", record);
  expect(await transfer("127.0.0.2")).toContain("192.0.2.1");
  expect(await transfer("127.0.0.1")).toContain("Transfer failed");
});

test("a daemon that is being stopped is not said to lack the database", async () => {
  const probe = () => assertAnswers(host.layout);
  const complaints = await complaintsWhileStopping(host.daemons.pdns, probe);
  expect(complaints.filter((each) => !each.includes("does not answer"))).toEqual([]);
  await expect(probe()).rejects.toThrow("does not answer");
});

test("a daemon that cannot read its views fails its rows", async () => {
  const zone = await newZone();
  await zone.served();
  await host.sql("alter view panelgate_dns.records rename to hidden");
  onTestFinished(() => host.sql("alter view if exists panelgate_dns.hidden rename to records"));
  const failed = { provisioning: "failed", provisioning_error: "PowerDNS cannot read the database" };
  await expect.poll(zone.read, PATIENCE).toMatchObject(failed);
  await host.sql("alter view panelgate_dns.hidden rename to records");
  await zone.served();
});

test("where the server may not create roles, setup prints the SQL, and that is all it takes", async () => {
  const zone = await newZone();
  expect((await host.panelgate("host", "setup")).stdout).not.toContain("create role");
  const [{ role }] = await asReader(host, "dns", "select current_user as role");
  await host.daemons.pdns.stop();
  onTestFinished(() => query(administrator, `alter role ${owner} createrole`));
  await query(administrator, `alter role ${owner} nocreaterole; drop owned by ${role}; drop role ${role}`);
  await host.restart();
  await expect
    .poll(zone.read, PATIENCE)
    .toMatchObject({ provisioning_error: expect.stringContaining("host setup prints the SQL") });

  const { stdout } = await host.panelgate("host", "setup");
  expect(stdout).not.toMatch(/[0-9a-f]{48}/);
  await query(administrator, /^do .*;$/ms.exec(stdout)[0]);
  await host.daemons.pdns.start();
  await zone.served();
  await expectConfined(host, "dns");
});
