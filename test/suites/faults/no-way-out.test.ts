// No sequence of calls by a key yields a key, a webhook, a sign-in or a row that reaches further than it does.
import fc from "fast-check";
import { expect, test } from "vitest";
import { apiFor, unique } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, useReceiver } from "../../helpers/webhook-receiver.js";

const receiver = useReceiver();
const server = useServer({ flags: ALLOW_LOOPBACK });

const NAMES = ["a", "a.b", "a.b.c", "ab"];
const CONTENTS = { TXT: () => unique("t"), MX: () => `${unique("m")}.example.net` };
const TYPES = Object.keys(CONTENTS);
const SITES = [0, 1];

/** The model, which shares nothing with the server's: whether a key's fields admit one record. */
function admits({ domain_ids, dns_records }, { domain_id, name, type }) {
  const matches = (pattern) =>
    (pattern.type ?? type) === type &&
    new RegExp(`^${pattern.name.replaceAll(".", "\\.").replace(/\*$/, ".+")}$`).test(name);
  if (domain_ids.length === 0) return true;
  return domain_ids.includes(domain_id) && (dns_records.length === 0 || dns_records.some(matches));
}

const pattern = fc.record(
  { name: fc.constantFrom(...NAMES, "a.*", "a.b.*"), type: fc.constantFrom(...TYPES) },
  { requiredKeys: ["name"] },
);
const patterns = fc.array(pattern, { maxLength: 2 });
const step = fc.record({
  call: fc.nat(),
  by: fc.nat(),
  target: fc.nat(),
  // Most calls would be refused if neither part were the caller's own.
  sites: fc.option(fc.subarray(SITES), { freq: 2 }),
  records: fc.option(patterns, { freq: 2 }),
  name: fc.constantFrom(...NAMES),
  type: fc.constantFrom(...TYPES),
});

const pick = (list, index) => list[index % list.length];
const recordsOf = (domainId) => `/v1/dns/zones/${domainId}/records`;
const keyIn = ({ keys }, { target }) => `/v1/api-keys/${pick(keys, target).id}`;
const hookIn = ({ hooks }, { target }) => `/v1/webhooks/${pick(hooks, target)}`;
const siteIn = ({ ids }, { target }) => pick(ids, target);

async function bindingFor(api, { ids }, { sites, records }) {
  const own = (await api.get("/v1/me")).data ?? {};
  return {
    domain_ids: sites?.map((site) => ids[site]) ?? own.domain_ids,
    dns_records: records ?? own.dns_records,
  };
}

/** A record of any of the domains, within the binding or not. */
async function recordIn({ owner, ids }, { target, name }) {
  const { data } = await owner.get(`${recordsOf(pick(ids, target))}?name=${name}`);
  return `/v1/dns/records/${pick(data, target >> 1)?.id}`;
}

const CALLS = {
  async createKey(api, world, step) {
    const terms = {
      name: "k",
      scopes: ["*:*"],
      rate_limit_tier: "enterprise",
      ...(await bindingFor(api, world, step)),
    };
    const reply = await api.post("/v1/api-keys", terms);
    if (reply.status !== 201) return reply;
    const key = apiFor(server, {
      id: reply.data.id,
      apiKey: reply.data.api_key,
      apiSecret: reply.data.api_secret,
    });
    world.keys.push(key);
    world.held.push(key);
    return reply;
  },
  updateKey: async (api, world, step) => api.patch(keyIn(world, step), await bindingFor(api, world, step)),
  async regenerateKey(api, world, step) {
    const reply = await api.post(`${keyIn(world, step)}/regenerate`, { grace_seconds: 600 });
    if (reply.status === 200)
      world.held.push(pick(world.keys, step.target).withSecret(reply.data.api_secret));
    return reply;
  },
  async createWebhook(api, world) {
    const reply = await api.post("/v1/webhooks", { url: world.url, events: ["*"] });
    if (reply.status === 201) world.hooks.push(reply.data.id);
    return reply;
  },
  steerWebhook: (api, world, step) => api.patch(hookIn(world, step), { url: world.url, take_over: true }),
  createRecord: (api, world, step) =>
    api.post(recordsOf(siteIn(world, step)), {
      name: step.name,
      type: step.type,
      content: CONTENTS[step.type](),
    }),
  renameRecord: async (api, world, step) =>
    api.patch(await recordIn(world, step), { name: pick(NAMES, step.by) }),
  deleteRecord: async (api, world, step) => api.delete(await recordIn(world, step)),
  createSubdomain: (api, world, step) =>
    api.post(`/v1/domains/${siteIn(world, step)}/subdomains`, { name: unique("s") }),
  leave: (api, { owner, ids }, { target }) =>
    pick(
      [
        () => api.post(`/v1/accounts/${owner.owner.id}/sso-login`),
        () => api.post(`/v1/accounts/${owner.owner.id}/change-password`, { new_password: "another one" }),
        () => api.post("/v1/domains", { name: `${unique("d")}.com` }),
        () => api.delete(`/v1/domains/${ids[0]}`),
      ],
      target,
    )(),
};

async function makeWorld(sites, dns_records) {
  const owner = await server.root.tenant();
  const ids = [(await owner.domain()).id, (await owner.domain()).id];
  const probes = ids.flatMap((domain_id) =>
    NAMES.flatMap((name) => TYPES.map((type) => ({ domain_id, name, type }))),
  );
  const plant = () =>
    Promise.all(
      probes.map((probe) =>
        owner.create(recordsOf(probe.domain_id), { ...probe, content: CONTENTS[probe.type]() }),
      ),
    );
  await plant();
  const binding = { domain_ids: sites.map((site) => ids[site]), dns_records };
  const first = await owner.key(binding);
  const [narrow, wide] = [
    await owner.key({ domain_ids: [ids[0]], dns_records: [{ name: "a.b" }] }),
    await owner.key({ domain_ids: ids }),
  ];
  const hooks = [];
  for (const api of [owner, narrow, wide])
    hooks.push(
      (await api.create("/v1/webhooks", { url: receiver.endpoint().url, events: ["dns_record.created"] })).id,
    );
  const url = receiver.endpoint().url;
  return {
    owner,
    ids,
    probes,
    plant,
    binding,
    hooks,
    url,
    keys: [first, owner, narrow, wide],
    held: [first],
  };
}

test("a bound key's calls never reach further than it does", { timeout: 240_000 }, async () => {
  const successes = new Set();
  let heard = 0;

  async function holds(sites, dns_records, steps) {
    const world = await makeWorld(sites, dns_records);
    const { owner, binding } = world;
    const user = [owner.owner.id];
    const isOutside = (record) => !admits(binding, record);
    const isWider = (key) => world.probes.some((probe) => admits(key, probe) && isOutside(probe));
    const beyond = async () => [
      (
        await server.sql("select * from dns_records where user_id = $1 and type <> 'SOA' order by id", user)
      ).filter(isOutside),
      (
        await server.sql(
          "select id, domain_ids, dns_records, secret_sealed from api_keys where user_id = $1 order by id",
          user,
        )
      ).filter((key) => key.domain_ids.length === 0 || isWider(key)),
      await server.sql("select id from domains where user_id = $1 order by id", user),
      await server.sql("select password_hash from accounts where id = $1", user),
      await server.sql("select from console_links where user_id = $1", user),
    ];
    const before = await beyond();

    for (const step of steps) {
      const [name, call] = pick(Object.entries(CALLS), step.call);
      const { status } = await call(pick(world.held, step.by), world, step);
      expect(status, name).toBeLessThan(500);
      if (status < 300) successes.add(name);
    }
    expect(await beyond()).toEqual(before);

    await world.plant();
    for (const api of world.held) {
      const me = (await api.get("/v1/me")).data;
      // Its secret was regenerated twice.
      if (!me) continue;
      for (const id of world.ids) {
        const { data = [] } = await api.get(recordsOf(id));
        const all = (await owner.get(recordsOf(id))).data;
        expect(data).toEqual(all.filter((record) => admits(me, record)));
        expect(data.filter(isOutside)).toEqual([]);
      }
    }
    const deliveries = await server.sql(
      `select payload from webhook_deliveries join webhooks on webhooks.id = webhook_id
       where url = $1 and event like 'dns_record.%'`,
      [world.url],
    );
    expect(deliveries.map(({ payload }) => payload.data).filter(isOutside)).toEqual([]);
    heard += deliveries.length;
    await server.sql("delete from webhooks where user_id = $1", user);
  }

  const steps = fc.array(step, { minLength: 20, maxLength: 30 });
  await fc.assert(fc.asyncProperty(fc.subarray(SITES, { minLength: 1 }), patterns, steps, holds), {
    seed: 3002,
    numRuns: 12,
  });
  // The property would also hold if every call were refused.
  expect([...successes].sort()).toEqual(
    Object.keys(CALLS)
      .filter((name) => name !== "leave")
      .sort(),
  );
  expect(heard).toBeGreaterThan(0);
});
