import { afterAll, afterEach, expect, test } from "vitest";
import { BACK_ENDS } from "../../src/host/back-ends.js";
import { LOST } from "../../src/resources/domains/losses.js";
import { useServer } from "../helpers/server.js";

const PATIENCE = { timeout: 30_000, interval: 150 };
/** A back end whose passes the test ends one by one. */
const passes = [];
let isHolding = false;
const { web } = BACK_ENDS;
afterAll(() => void Object.assign(BACK_ENDS, { web }));
BACK_ENDS.web = async () => ({
  provisioner: {
    tables: ["domains"],
    affected: ({ action, ownerId }) =>
      action === "account.suspended" ? { domains: { user_id: ownerId } } : undefined,
    apply: async () => (isHolding ? new Promise((resolve, reject) => passes.push({ resolve, reject })) : {}),
  },
});
const server = useServer({
  flags: () => ({ backEnds: "web", reconcileInterval: "3600", hostRoot: server.dataDir }),
});

// No agent runs here, so document roots cannot be made.
afterEach(() =>
  expect(server.takeErrors().filter((line) => !line.includes("agent does not answer"))).toEqual([]),
);

const stateOf = async ({ id }) => (await server.root.get(`/v1/domains/${id}`)).data;
async function nextPass() {
  await expect.poll(() => passes.length, PATIENCE).toBe(1);
  return passes.pop();
}
async function settled() {
  isHolding = false;
  await expect.poll(() => server.sql("select from jobs where queue = 'provision-web'"), PATIENCE).toEqual([]);
}

test("a row that changes during a pass stays pending until a pass has seen the change", async () => {
  await expect
    .poll(() => server.sql("select from recurring_tasks where name = 'check-web'"), PATIENCE)
    .toHaveLength(1);
  await settled();
  const account = await server.root.account();
  isHolding = true;
  const domain = await server.root.domain({ user_id: account.id });
  let pass = await nextPass();
  for (const change of [
    () => server.root.patch(`/v1/domains/${domain.id}`, { php_version: "7.4" }),
    () => server.root.post(`/v1/accounts/${account.id}/suspend`, {}),
  ]) {
    await change();
    pass.resolve({});
    pass = await nextPass();
    expect((await stateOf(domain)).provisioning).toBe("pending");
  }
  pass.reject(new Error("the daemon is down"));
  await settled();
  expect(await stateOf(domain)).toMatchObject({
    provisioning: "failed",
    provisioning_error: "the daemon is down",
  });
});

test("changes made during a pass share the next one, and one row can fail alone", async () => {
  isHolding = true;
  const first = await server.root.domain();
  const pass = await nextPass();
  const others = await Promise.all([1, 2, 3, 4, 5].map(() => server.root.domain()));
  pass.resolve({});
  (await nextPass()).resolve({ [first.id]: "refused" });
  await expect.poll(() => server.sql("select from jobs where queue = 'provision-web'"), PATIENCE).toEqual([]);
  const states = await Promise.all([first, ...others].map(stateOf));
  expect(states.map(({ provisioning }) => provisioning)).toEqual(["failed", ...others.map(() => "active")]);
  await settled();
});

test("a row that a restore left incomplete stays failed, through changes and faults, until its owner accepts it", async () => {
  const domain = await server.root.domain();
  await settled();
  await server.sql(`update domains set restore_losses = array['${LOST.files}'] where id = '${domain.id}'`);
  expect(await stateOf(domain)).toMatchObject({ provisioning: "pending", provisioning_error: LOST.files });

  isHolding = true;
  await server.root.patch(`/v1/domains/${domain.id}`, { php_version: "7.4" });
  (await nextPass()).resolve({ [domain.id]: "refused" });
  await settled();
  expect((await stateOf(domain)).provisioning_error).toBe(`${LOST.files}. refused`);
  await server.root.domain();
  await settled();
  expect(await stateOf(domain)).toMatchObject({ provisioning: "failed", provisioning_error: LOST.files });

  const reply = await server.root.post("/v1/backups/accept-losses", { domain_id: domain.id });
  expect(reply.data).toEqual({ accepted: [`${domain.domain}: ${LOST.files}`] });
  await settled();
  expect(await stateOf(domain)).toMatchObject({ provisioning: "active", provisioning_error: "" });
});

test("every table that has provisioning marks its changed rows pending", async () => {
  const tables = await server.sql(`
    select table_name, exists (select from pg_trigger where tgname = 'mark_pending' and tgrelid = table_name::regclass)
    from information_schema.columns where column_name = 'provisioning' and table_schema = 'public'
  `);
  expect(tables.length).toBeGreaterThan(10);
  expect(tables.filter(({ exists }) => !exists)).toEqual([]);
});

test("the licence's features name the back ends that are on", async () => {
  const features = (await server.root.get("/v1/license/features")).data;
  expect(features.filter(({ enabled }) => enabled).map(({ name }) => name)).toEqual(["bandwidth", "web"]);
});
