import { expect, test } from "vitest";
import { ownAddress } from "../../src/resources/dns/addresses.js";
import { invalid, refused, unique } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";

const server = useServer({ flags: { publicAddresses: "192.0.2.1" } });

async function newZone(fields) {
  const domain = await server.root.domain(fields);
  const path = `/v1/dns/zones/${domain.id}`;
  return {
    ...domain,
    get: async () => (await server.root.get(path)).data,
    list: async (query = "") => (await server.root.get(`${path}/records?${query}`)).data,
    add: (type, name, content, more) => server.root.post(`${path}/records`, { type, name, content, ...more }),
  };
}
const patch = ({ id }, body) => server.root.patch(`/v1/dns/records/${id}`, body);
const remove = ({ id }) => server.root.delete(`/v1/dns/records/${id}`);
const lines = (records) => records.map(({ name, type, content }) => `${name} ${type} ${content}`).sort();

test("a new domain has a zone", async () => {
  const zone = await newZone({ name: "example.com" });
  const shown = await zone.get();
  expect(shown).toMatchObject({
    domain_id: zone.id,
    domain_name: "example.com",
    name_servers: ["ns1.example.com", "ns2.example.com"],
    record_count: 7,
    provisioning: "recorded",
  });
  expect(lines(await zone.list())).toEqual([
    "@ A 192.0.2.1",
    "@ NS ns1.example.com",
    "@ NS ns2.example.com",
    `@ SOA ns1.example.com hostmaster.example.com ${shown.serial} 10800 3600 1209600 300`,
    "ns1 A 192.0.2.1",
    "ns2 A 192.0.2.1",
    "www A 192.0.2.1",
  ]);
  const nameOf = (length) => `${"a".repeat(59)}.`.repeat(3).concat("b".repeat(length - 184), ".com");
  await server.root.domain({ name: nameOf(242) });
  expect(await server.root.post("/v1/domains", { name: nameOf(243) })).toMatchObject(invalid("name"));
});

test("the serial rises with each change, and only then", async () => {
  const zone = await newZone();
  let { serial } = await zone.get();
  async function rose() {
    const before = serial;
    ({ serial } = await zone.get());
    expect((await zone.list("type=soa"))[0].content.split(" ")[2]).toBe(String(serial));
    return serial > before;
  }
  const { data } = await zone.add("mx", "", "mail");
  expect(data).toMatchObject({
    type: "MX",
    name: "@",
    content: `mail.${zone.domain}`,
    ttl: 3600,
    priority: 10,
  });
  expect(await rose()).toBe(true);
  for (const change of [{ ttl: 60 }, { priority: 0 }, { name: "lists" }, { content: "mx.example.net" }]) {
    Object.assign(data, change, change.name && { full_name: `lists.${zone.domain}` });
    expect([(await patch(data, change)).data, await rose()]).toEqual([data, true]);
  }
  expect([(await patch(data, data)).status, await rose()]).toEqual([200, false]);
  expect(await patch(data, { type: "TXT" })).toMatchObject(invalid("type"));
  expect(await patch(data, { content: "192.0.2.1" })).toMatchObject(invalid("content"));
  expect([(await remove(data)).status, await rose()]).toEqual([200, true]);
});

test("names are relative, whole, the apex or wildcards", async () => {
  const zone = await newZone();
  const forms = {
    "@": ["@", zone.domain, `${zone.domain.toUpperCase()}.`],
    _dmarc: [" _DMARC ", `_dmarc.${zone.domain}`, `_dmarc.${zone.domain}.`],
    "*": ["*", `*.${zone.domain}`],
    "*.xn--bcher-kva": ["*.Bücher"],
    "1.2": ["1.2"],
  };
  for (const [name, spellings] of Object.entries(forms)) {
    for (const given of spellings)
      expect((await zone.add("TXT", given, unique("t"))).data?.name, given).toBe(name);
  }
  const tooLong = `${"a".repeat(60)}.`.repeat(3) + "a".repeat(60);
  for (const name of [
    "other.net.",
    ".",
    "a..b",
    "a.*",
    "a*",
    "a b",
    "a/b",
    "%61",
    "-a",
    "a".repeat(64),
    tooLong,
  ]) {
    expect(await zone.add("TXT", name, "x"), name).toMatchObject(invalid("name"));
  }
  expect(await zone.add("SRV", "sip", "1 1 sip")).toMatchObject(invalid("name"));
  expect(await zone.add("NS", "*", "ns1")).toMatchObject(invalid("name"));
});

const dkim = `v=DKIM1; p=${"A".repeat(4000)}`;

test.each([
  ["A", " 192.0.2.7\r\n", "192.0.2.7", null, ["", "192.0.2", "192.0.2.256", "192.0.02.1", "::1", "a.com"]],
  ["AAAA", "2001:0DB8:0:0::1", "2001:db8::1", null, ["192.0.2.1", "fe80::1%eth0", "1::2::3"]],
  [
    "CNAME",
    "S1._domainkey.Example.NET.",
    "s1._domainkey.example.net",
    null,
    ["192.0.2.1", "https://a.com", ".", "*.a.com", "_x._tcp.zone.test"],
  ],
  ["NS", "NS.example.net.", "ns.example.net", null, ["a b", "::1"]],
  [
    "MX",
    "20 Mail.example.net.",
    "mail.example.net",
    20,
    ["70000 a.com", "x a.com", "1 2 a.com", "192.0.2.1"],
  ],
  ["MX", "0 .", ".", 0, []],
  [
    "SRV",
    "1  5 5060 sip.example.net.",
    "5 5060 sip.example.net",
    1,
    ["sip.a.com", "5 65536 a.com", "-1 5 a.com"],
  ],
  ["SRV", "5 443 @", "5 443 zone.test", 0, []],
  [
    "CAA",
    "0 ISSUE ca.example",
    '0 issue "ca.example"',
    null,
    ["0 issue", "1 issue a.com", "0 isue a.com", '0 issue "a.com', "0 iodef a.com", '0 issue "a"b"'],
  ],
  ["CAA", '128 issuewild ";"', '128 issuewild ";"', null, []],
  [
    "TXT",
    '( "v=spf1 "\r\n "\\"à\\" \\195\\169" )',
    'v=spf1 "à" é',
    null,
    ['""', '"open', "a\nb", '"\\255"', "é".repeat(4097)],
  ],
  ["TXT", dkim, dkim, null, []],
  [
    "TXT",
    '( "v=DKIM1; k=rsa; "\n\t"p=AAAA" "BBBB" ) ; key "s1',
    "v=DKIM1; k=rsa; p=AAAABBBB",
    null,
    ['( "a"', '"a" b', '"a" )'],
  ],
  ["TXT", 'say "hi" (twice) in C:\\txt', 'say "hi" (twice) in C:\\txt', null, []],
  ["A", "192.0.2.1\u200e", "192.0.2.1", null, []],
  ["MX", ".", ".", 0, []],
  ["PTR", "Host.ana.example.", "host.ana.example", null, ["192.0.2.1"]],
  [
    "TLSA",
    `3 1 1 ( ${"AB".repeat(16)}\n ${"cd".repeat(16)} )`,
    `3 1 1 ${"ab".repeat(16)}${"cd".repeat(16)}`,
    null,
    ["3 1 1 abcd", "3 1 0 abc", "4 1 0 ab", "3 1 3 ab", "3 1 1"],
  ],
  [
    "SSHFP",
    `4 2 ${"0a".repeat(32)}`,
    `4 2 ${"0a".repeat(32)}`,
    null,
    [`4 1 ${"0a".repeat(32)}`, "4 2 SHA256:abc"],
  ],
  ["DS", `1 13 2 ${"0a".repeat(32)}`, `1 13 2 ${"0a".repeat(32)}`, null, [`70000 13 2 ${"0a".repeat(32)}`]],
  [
    "HTTPS",
    '1 . ipv6hint=2001:DB8:0::1 ALPN="h2,h3" port=443 mandatory=port,alpn',
    "1 . mandatory=alpn,port alpn=h2,h3 port=443 ipv6hint=2001:db8::1",
    null,
    [
      "alpn=h2",
      ". alpn=h2",
      "0 . alpn=h2",
      "1 . alpn=",
      "1 . alp=h2",
      "1 . port=1 port=2",
      "1 . ipv4hint=auto",
      "1 . mandatory=port",
      "1 . no-default-alpn",
      "1 . ech=*",
    ],
  ],
  [
    "NAPTR",
    '10 100 S SIP+D2U "" _sip._udp.example.net.',
    '10 100 "S" "SIP+D2U" "" _sip._udp.example.net',
    null,
    ['10 100 "S" "x" .'],
  ],
  ["URI", "10 1 https://example.net/a", '10 1 "https://example.net/a"', null, ["10 1 nowhere"]],
])("%s values (%#)", async (type, given, content, priority, bad) => {
  const zone = await newZone({ name: "zone.test" });
  const add = (value) => zone.add(type, "_x._tcp", value);
  for (const value of bad) expect(await add(value), value).toMatchObject(invalid("content"));
  expect((await add(given)).data).toMatchObject({ content, priority });
  expect(await zone.add(type, "_X._tcp.zone.test.", content, { priority, ttl: 60 })).toMatchObject(
    refused(409, "ALREADY_EXISTS"),
  );
  await server.root.delete(`/v1/domains/${zone.id}`);
});

test.each([
  ['s1._domainkey IN TXT ( "v=DKIM1; k=rsa; " "p=AAAABBBB" )', "whole line"],
  ["@ 3600 IN TXT v=spf1", "whole line"],
  ['_dmarc TXT "v=DMARC1"', "whole line"],
  ["v=DMARC1\\; p=none", "escape"],
  ['v=spf1 mx -all"', "stray quote"],
  ['v=DKIM1; p=AAAA" "BBBB', "stray quote"],
  ["“v=spf1 mx -all”", "quote"],
  ["'v=spf1 mx -all'", "quote"],
  ["v=spf1 mx \u200b-all", "U+200B"],
  ['"v=spf1\u00a0mx"', "U+00A0"],
])("the pasted text %j is refused, with its cause", async (content, cause) =>
  expect(await (await newZone()).add("TXT", "@", content)).toMatchObject(invalid(cause)),
);

test("a null MX has the priority 0, and stands alone", async () => {
  const zone = await newZone();
  const [{ data: mail }, { data: none }] = [
    await zone.add("MX", "a", "mail"),
    await zone.add("MX", "b", "."),
  ];
  await zone.add("MX", "a", "backup");
  for (const reply of [await zone.add("MX", "c", "10 ."), await patch(none, { priority: 5 })])
    expect(reply).toMatchObject(invalid("priority"));
  for (const reply of [
    await zone.add("MX", "a", "0 ."),
    await zone.add("MX", "b", "mail"),
    await patch(mail, { content: "." }),
    await patch(mail, { name: "b" }),
  ])
    expect([reply.status, reply.body.details]).toEqual([409, expect.stringContaining("null MX")]);
});

test("priorities and times to live", async () => {
  const zone = await newZone();
  expect(await zone.add("MX", "@", "20 mail", { priority: 5 })).toMatchObject(invalid("priority"));
  expect(await zone.add("A", "a", "192.0.2.1", { ttl: -1 })).toMatchObject(invalid("ttl"));
  expect((await zone.add("A", "a", "192.0.2.1", { ttl: "300", priority: 5 })).data.priority).toBeNull();
  expect((await zone.add("A", "a", "192.0.2.2", { ttl: 0 })).data.ttl).toBe(300);
});

test("a CNAME stands alone", async () => {
  const zone = await newZone();
  await zone.add("CNAME", "cdn", "a.example.net");
  const { data: text } = await zone.add("TXT", "note", "x");
  for (const reply of [
    await zone.add("CNAME", "@", "a.example.net"),
    await zone.add("CNAME", "www", "@"),
    await zone.add("CNAME", "cdn", "b.example.net"),
    await zone.add("A", "cdn", "192.0.2.1"),
    await patch(text, { name: "cdn" }),
  ]) {
    expect(reply).toMatchObject(refused(409, "CONFLICT"));
  }
  const racer = (_, index) =>
    zone.add(index % 2 ? "TXT" : "CNAME", `race${index >> 2}`, `h${index}.example.net`);
  await Promise.all(Array.from({ length: 20 }, racer));
  for (let race = 0; race < 5; race++) {
    expect((await zone.list(`name=race${race}`)).map(({ type }) => type).join()).toMatch(/^(CNAME|TXT,TXT)$/);
  }
});

test("a zone keeps its SOA and one name server", async () => {
  const zone = await newZone();
  const [[soa], [first, last]] = [await zone.list("type=SOA"), await zone.list("type=NS")];
  expect(await zone.add("SOA", "@", soa.content)).toMatchObject(invalid("type"));
  expect((await remove(first)).status).toBe(200);
  for (const reply of [
    await remove(soa),
    await patch(soa, { ttl: 5 }),
    await remove(last),
    await patch(last, { name: "a" }),
  ]) {
    expect(reply).toMatchObject(refused(409, "CONFLICT"));
  }
});

test("a zone has 20,000 records at most", async () => {
  const zone = await newZone();
  await server.sql(
    `set local session_replication_role = replica;
     insert into dns_records (environment, user_id, domain_id, type, name, full_name, content, served_content, ttl)
     select environment, user_id, domain_id, type, n, n || '.' || full_name, content, content, ttl
     from dns_records, generate_series(8, 19999) n where full_name = '${zone.domain}' and type = 'A'`,
  );
  expect([(await zone.add("TXT", "a", "x")).status, (await zone.add("TXT", "b", "x")).status]).toEqual([
    201, 403,
  ]);
});

test("the default address is the machine's most public one", () => {
  const on = (...addresses) => ({
    eth0: addresses.map((address) => ({ address, family: "IPv4", internal: false })),
  });
  expect([on("10.0.0.2", "11.0.0.2"), on("10.0.0.2"), on()].map(ownAddress)).toEqual([
    "11.0.0.2",
    "10.0.0.2",
    "127.0.0.1",
  ]);
});

test("the operator names the name servers", async () => {
  await server.restart({ nameServers: "B.host.example., a.host.example" });
  const zone = await newZone();
  expect(await zone.get()).toMatchObject({
    name_servers: ["a.host.example", "b.host.example"],
    record_count: 5,
  });
  expect((await zone.list("type=SOA"))[0].content).toMatch(/^b\.host\.example /);
});
