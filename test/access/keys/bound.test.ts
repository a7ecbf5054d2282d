// The ways out of a binding that no walk over the descriptors would try. That walk is in core/tenancy/binding.test.ts.
import { pino } from "pino";
import { describe, expect, onTestFinished, test } from "vitest";
import { DnsRecordType } from "../../../gen/panelgate/v1/dns_pb.js";
import { openDatabase } from "../../../src/core/db/database.js";
import { createEvents } from "../../../src/core/tenancy/events.js";
import { createTenancy } from "../../../src/core/tenancy/tenant.js";
import { cronJobs } from "../../../src/resources/cron-jobs/store.js";
import { dnsRecords } from "../../../src/resources/dns/store.js";
import { invalid, refused, unique } from "../../helpers/api.js";
import { backUp } from "../../helpers/backups.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, eventually, useReceiver } from "../../helpers/webhook-receiver.js";

const receiver = useReceiver();
const server = useServer({ flags: ALLOW_LOOPBACK });

const OUTSIDE = refused(403, "OUTSIDE_BINDING");
const STRONGER = refused(403, "ESCALATION_REFUSED");
const ACME = [{ name: "_acme-challenge", type: "TXT" }];

/** A customer with two domains, and a key that is bound to the first. */
async function world(terms = {}, account = {}) {
  const owner = await server.root.tenant(account);
  const [mine, other] = [await owner.domain(), await owner.domain()];
  return { owner, mine, other, key: await owner.key({ domain_ids: [mine.id], ...terms }) };
}

const pathOf = (key) => `/v1/api-keys/${key.id}`;
const recordsOf = (domain) => `/v1/dns/zones/${domain.id}/records`;
const idsIn = async (api, path) => (await api.get(path)).data.map(({ id }) => id);
const txt = (name) => ({ type: "TXT", name, content: unique("t") });

describe("the fields", () => {
  test("are cleaned, and shown on the key and in /v1/me", async () => {
    const given = [
      { name: " _ACME-challenge.* ", type: "txt" },
      { name: "Bücher" },
      { name: "bücher", type: null },
    ];
    const { key, mine, owner } = await world({ dns_records: given });
    const shown = {
      domain_ids: [mine.id],
      dns_records: [
        { name: "_acme-challenge.*", type: "TXT" },
        { name: "xn--bcher-kva", type: null },
      ],
    };
    expect((await key.get("/v1/me")).data).toMatchObject(shown);
    expect((await owner.get(pathOf(key))).data).toMatchObject(shown);
  });

  test("are refused where they would bind to nothing, or be lost", async () => {
    const { owner, mine, key } = await world({ dns_records: ACME });
    const create = (terms, api = owner) =>
      api.post("/v1/api-keys", { name: "k", scopes: ["dns:*"], ...terms });
    const domain_ids = [mine.id];
    for (const name of [
      "a b",
      "a.",
      "a*",
      "a.*.b",
      ".*",
      "@.*",
      mine.domain,
      `_acme-challenge.${mine.domain}`,
    ])
      expect(await create({ domain_ids, dns_records: [{ name }] }), name).toMatchObject(
        invalid("dns_records"),
      );
    expect(await create({ dns_records: ACME })).toMatchObject(invalid("needs domain_ids"));
    expect(await owner.patch(pathOf(key), { domain_ids: [] })).toMatchObject(invalid("needs domain_ids"));
    expect(await create({ domain_ids, dns_records: [{ type: "TXT" }] })).toMatchObject(invalid("name"));
    expect(await create({ domain_ids, dns_records: [{ name: "a", record_type: "TXT" }] })).toMatchObject(
      invalid("mean type"),
    );
    for (const name of ["domain_id", "domains", "domian_ids", "zones"])
      expect(await create({ [name]: domain_ids }), name).toMatchObject(invalid("mean domain_ids"));
    for (const name of ["dns_record", "records"])
      expect(await create({ domain_ids, [name]: ACME }), name).toMatchObject(invalid("mean dns_records"));
    // The caller sees these domains, but the new key would not.
    expect(
      (await create({ domain_ids, user_id: (await server.root.account()).id }, server.root)).status,
    ).toBe(404);
    expect((await create({ domain_ids, environment: "test" })).status).toBe(404);
    const trial = await (await owner.key({ environment: "test" })).domain();
    expect((await create({ domain_ids: [trial.id], environment: "test" })).status).toBe(201);
  });

  test("can be set, left alone and emptied over RPC", async () => {
    const { owner, mine, key } = await world();
    const update = async (fields) =>
      (await server.client(owner).key.updateKey({ id: key.id, ...fields })).key;
    const values = [{ name: "a", type: DnsRecordType.TXT }, { name: "b.*" }];
    expect((await update({ dnsRecords: { values } })).dnsRecords).toMatchObject(values);
    expect(await update({ name: "renamed" })).toMatchObject({ domainIds: [mine.id], dnsRecords: values });
    const misspelt = { id: key.id, dnsRecords: { values: [{ name: "a", typ: "TXT" }] } };
    const headers = { "content-type": "application/json" };
    expect(
      (await owner.post("/panelgate.v1.KeyService/UpdateKey", misspelt, { headers })).body.message,
    ).toContain("mean type");
    expect(await update({ domainIds: {}, dnsRecords: {} })).toMatchObject({ domainIds: [], dnsRecords: [] });
    expect(await idsIn(key, "/v1/domains")).toHaveLength(2);
  });

  test("keep a deleted domain, so that losing the last one widens nothing", async () => {
    const { owner, mine, key } = await world();
    await owner.delete(`/v1/domains/${mine.id}`);
    await owner.domain({ name: mine.domain });
    expect(await key.patch(pathOf(key), { name: "renamed", domain_ids: [mine.id] })).toMatchObject({
      status: 200,
    });
    expect((await key.get("/v1/domains")).body).toMatchObject({ data: [], total: 0 });
    expect(await key.get("/v1/accounts")).toMatchObject(OUTSIDE);
    expect((await key.post("/v1/backups")).status).toBe(409);
  });
});

describe("dns_records", () => {
  test("admit a name, or further labels before .*, and a type or any", async () => {
    const { key, mine, owner } = await world({
      dns_records: [{ name: "_acme-challenge.*", type: "TXT" }, { name: "home" }],
    });
    const address = (name) => ({ type: "A", name, content: "192.0.2.1" });
    const made = [];
    for (const record of [
      txt("_acme-challenge.a"),
      txt(`_acme-challenge.a.b.${mine.domain}.`),
      txt("HOME"),
      address("home"),
    ])
      made.push((await key.create(recordsOf(mine), record)).id);
    const others = [
      "_acme-challenge",
      "_acme-challenges.a",
      "xacme-challenge.a",
      "a.home",
      "home.a",
      "@",
      "*",
    ].map(txt);
    for (const record of [...others, address("_acme-challenge.a")]) {
      expect(await key.post(recordsOf(mine), record), record.name).toMatchObject(OUTSIDE);
      const { id } = await owner.create(recordsOf(mine), record);
      expect((await key.delete(`/v1/dns/records/${id}`)).status).toBe(404);
    }
    expect(await idsIn(key, recordsOf(mine))).toEqual(made);
    expect((await key.get(`/v1/dns/zones/${mine.id}`)).data).toMatchObject({
      record_count: 4,
      name_servers: [],
    });
    expect(await key.patch(`/v1/dns/records/${made[0]}`, { name: "www" })).toMatchObject(OUTSIDE);
    expect((await key.patch(`/v1/dns/records/${made[0]}`, { name: "home" })).status).toBe(200);
  });

  test("do not hide a conflict, and are not passed by way of a subdomain", async () => {
    const { key, mine, owner } = await world({ dns_records: ACME });
    await owner.create(recordsOf(mine), { type: "CNAME", name: "_acme-challenge", content: "example.net" });
    expect(await key.post(recordsOf(mine), txt("_acme-challenge"))).toMatchObject(refused(409, "CONFLICT"));
    const subdomains = `/v1/domains/${mine.id}/subdomains`;
    expect(await key.post(subdomains, { name: "new" })).toMatchObject(OUTSIDE);
    const { id } = await owner.create(subdomains, { name: "shop" });
    expect(await key.delete(`/v1/subdomains/${id}`)).toMatchObject(OUTSIDE);
    expect(await idsIn(key, subdomains)).toEqual([id]);
  });

  test("hold for a handler that checks nothing, as does the silence of a resource", async () => {
    const { owner, mine, other } = await world();
    const record = await owner.create(recordsOf(mine), txt("_acme-challenge"));
    const job = await owner.create("/v1/cron-jobs", { domain_id: mine.id, command: "true" });
    const logger = pino({ enabled: false });
    const db = openDatabase(server.databaseUrl, logger);
    onTestFinished(() => db.destroy());
    const tenancy = createTenancy({ db, logger, clock: Date.now, events: createEvents() });
    const as = (key) => tenancy.forCaller({ account: owner.owner, environment: "live", key }, {});
    const bound = as({ binding: { domain_ids: [mine.id], dns_records: ACME } });
    const { id: _, ...row } = await bound.get(dnsRecords, record.id);

    for (const values of [{ name: "www" }, { type: "CAA" }, { domain_id: other.id }]) {
      for (const write of [
        (change) => change.update(dnsRecords, record.id, values),
        (change) => change.updateAll(dnsRecords, { id: record.id }, values, "updated"),
        (change) => change.insert(dnsRecords, { ...row, ...values, content: "x", served_content: "x" }),
      ])
        await expect(bound.change(write)).rejects.toMatchObject({ reason: "OUTSIDE_BINDING" });
    }
    expect(await as(undefined).all(cronJobs)).toMatchObject([{ id: job.id }]);
    expect(await bound.all(cronJobs)).toEqual([]);
  });
});

test("a bound key chooses no document root, and delegates no other domain", async () => {
  const { key, mine, other, owner } = await world();
  const path = `/v1/domains/${mine.id}`;
  expect(await key.patch(path, { document_root: other.document_root })).toMatchObject(OUTSIDE);
  expect((await key.patch(path, { document_root: mine.document_root, php_version: "8.4" })).status).toBe(200);
  for (const document_root of [other.document_root, "../../.."])
    expect(await key.post(`${path}/subdomains`, { name: "shop", document_root })).toMatchObject(OUTSIDE);

  await owner.domain({ name: `a.b.${mine.domain}` });
  const delegate = (name) => key.post(recordsOf(mine), { type: "NS", name, content: "ns.example.net" });
  expect([await delegate("a.b"), await delegate("b"), await delegate("c")]).toMatchObject([
    OUTSIDE,
    OUTSIDE,
    { status: 201 },
  ]);
});

test("rows that it cannot see count towards its owner's limits", async () => {
  const plan = await server.root.plan({ max_subdomains: 1, max_email_accounts: 1, max_databases: 1 });
  const { key, owner, mine, other } = await world({}, { plan_id: plan.id });
  const password = "correct horse";
  const fill = (api, { id }) => [
    api.post(`/v1/domains/${id}/subdomains`, { name: "shop" }),
    api.post("/v1/email-accounts", { domain_id: id, username: "ana", password }),
    api.post("/v1/mysql-users", { domain_id: id, username: unique("u"), password }),
  ];
  expect(await Promise.all(fill(owner, other))).toMatchObject(Array(3).fill({ status: 201 }));
  expect(await Promise.all(fill(key, mine))).toMatchObject(Array(3).fill(refused(403, "PLAN_LIMIT_REACHED")));
});

test("its backups and its bandwidth are those of its domains", async () => {
  const { key, owner, mine, other } = await world();
  await backUp(owner, mine, other);
  const own = await backUp(key);
  expect(own.domain_names).toEqual([mine.domain]);
  expect(await idsIn(key, "/v1/backups")).toEqual([own.id]);

  await server.sql(
    `insert into bandwidth_usage (user_id, domain_id, month, bytes, requests)
     values ($1, $2, '2026-01', 1, 1), ($1, $3, '2026-01', 20, 1), ($1, null, '2026-01', 300, 1)`,
    [owner.owner.id, mine.id, other.id],
  );
  for (const path of ["summary", `accounts/${owner.owner.id}`]) {
    const used = async (api) => (await api.get(`/v1/bandwidth/${path}?month=2026-01`)).data.bytes_used;
    expect([await used(owner), await used(key)]).toEqual([321, 1]);
  }
});

describe("keys", () => {
  test("it makes, sees and edits only those that are at least as narrow", async () => {
    const { key, owner, mine, other } = await world({ dns_records: [{ name: "a.*" }] });
    const domain_ids = [mine.id];
    const narrower = await key.key({ domain_ids, dns_records: [{ name: "a.b.*", type: "A" }] });
    for (const terms of [
      { domain_ids: [], dns_records: [] },
      { domain_ids, dns_records: [] },
      { domain_ids, dns_records: [{ name: "a" }] },
      { domain_ids: [mine.id, other.id], dns_records: [{ name: "a.b" }] },
    ]) {
      expect(await key.post("/v1/api-keys", { name: "k", scopes: ["dns:*"], ...terms })).toMatchObject(
        STRONGER,
      );
      for (const target of [key, narrower])
        expect(await key.patch(pathOf(target), terms)).toMatchObject(STRONGER);
      expect((await key.post(`${pathOf(await owner.key(terms))}/regenerate`)).status).toBe(404);
    }
    expect(await idsIn(key, "/v1/api-keys")).toEqual([key.id, narrower.id]);
    expect(await idsIn(narrower, "/v1/api-keys")).toEqual([narrower.id]);
  });

  test("root's sees its own requests in analytics, and not the server's", async () => {
    const key = await server.root.key({ domain_ids: [(await server.root.domain()).id] });
    await key.get("/v1/me");
    expect((await key.get("/v1/analytics")).data).toMatchObject({ total_requests: 1, active_keys: 1 });
  });

  test("once narrowed, it gets nothing back of what it saw: no reply, log or audit row", async () => {
    const { owner, mine, other, key: sibling } = await world();
    const key = await owner.key();
    const once = { headers: { "idempotency-key": "once" } };
    const mint = () => key.post("/v1/api-keys", { name: "wide", scopes: ["*:*"] }, once);
    expect((await mint()).status).toBe(201);
    await key.get(`/v1/domains/${other.id}`);
    await owner.patch(pathOf(key), { domain_ids: [mine.id, other.id] });
    await owner.patch(pathOf(key), { domain_ids: [mine.id] });
    server.advance(2);

    expect(await mint()).toMatchObject(refused(409, "CONFLICT"));
    const logged = async (api) => (await api.get(`${pathOf(key)}/logs`)).data.map(({ path }) => path);
    expect(await logged(key)).toEqual(["/v1/api-keys"]);
    expect(await logged(owner)).toContain(`/v1/domains/${other.id}`);
    expect((await key.get("/v1/audit-log")).body).toMatchObject({
      total: 2,
      data: [
        { action: "key.created", resource_id: sibling.id },
        { action: "domain.created", resource_id: mine.id },
      ],
    });
  });
});

describe("webhooks", () => {
  const namesQueued = async (hook, reader) =>
    (await hook.history(reader)).map(({ payload }) => payload.data.name).reverse();

  test("a bound key's hears of what the key sees, also after a wider one takes it over", async () => {
    const { key, owner, mine, other } = await world({ dns_records: ACME });
    const hook = await receiver.subscribe(key);
    async function stir() {
      const { id } = await owner.create(recordsOf(mine), txt("_acme-challenge"));
      await owner.patch(`/v1/dns/records/${id}`, { name: "secret" });
      await owner.create(recordsOf(other), txt("_acme-challenge"));
      await owner.create("/v1/cron-jobs", { domain_id: mine.id, command: unique("c") });
      await owner.key();
    }
    await stir();
    await owner.patch(pathOf(key), { domain_ids: [], dns_records: [] });
    await stir();
    await owner.delete(pathOf(key));
    expect((await owner.patch(hook.path, { take_over: true })).data).toMatchObject({
      status: "active",
      bound: true,
    });
    await stir();
    expect(await namesQueued(hook, owner)).toEqual(Array(3).fill("_acme-challenge"));
  });

  test("one narrows with its key: what was waiting is cancelled, and its history is hidden", async () => {
    const { owner, mine, other } = await world();
    const key = await owner.key();
    const [hook, anothers] = [
      await receiver.subscribe(key, ["dns_record.*"]),
      await receiver.subscribe(owner),
    ];
    hook.answer = (response) => response.writeHead(500).end();
    await owner.create(recordsOf(other), txt("before"));
    await eventually(async () => expect(await hook.history()).toMatchObject([{ attempts: 1 }]));
    await owner.patch(pathOf(key), { domain_ids: [mine.id] });
    hook.answer = (response) => response.end();
    server.advance(60_000);
    await owner.create(recordsOf(other), txt("after"));
    await owner.create(recordsOf(mine), txt("own"));

    await eventually(async () =>
      expect(await hook.history(owner)).toMatchObject([{ status: "delivered" }, { status: "cancelled" }]),
    );
    expect(await namesQueued(hook, key)).toEqual(["own"]);
    expect(await idsIn(key, "/v1/webhooks")).toEqual([hook.row.id]);
    expect((await key.patch(anothers.path, { url: hook.url })).status).toBe(404);
  });
});
