import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { invalid, refused } from "../../helpers/api.js";
import { tokenIn, visitor } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, useReceiver } from "../../helpers/webhook-receiver.js";

const receiver = useReceiver();
const server = useServer({ flags: ALLOW_LOOPBACK });

const pathOf = (key) => `/v1/api-keys/${key.id}`;
const revokeAll = (api, key) => api.post(`${pathOf(key)}/revoke`, { descendants: true, reason: "leaked" });
const stateOf = async (key) => (await key.get("/v1/me")).reason ?? "ok";
const statesOf = (...keys) => Promise.all(keys.map(stateOf));
const listed = async (api, query) => (await api.get(`/v1/api-keys?${query}`)).data.map(({ id }) => id);
const regenerate = async (api, key) =>
  key.withSecret((await api.post(`${pathOf(key)}/regenerate`)).data.api_secret);
const tryMinting = (key) => key.post("/v1/api-keys", { name: "late", scopes: ["*:*"] });

test("they live on unless asked for, and then all end: past a deleted key, an account and a regenerate", async () => {
  const owner = await server.root.tenant({ role: "RESELLER" });
  const [leaked, bystander] = [await owner.key(), await owner.key()];
  const between = await leaked.key();
  const customers = await between.tenant();
  const trial = await customers.key({ environment: "test" });
  const expired = await leaked.key({ expires_at: new Date(server.now() + 60_000) });
  const taken = await regenerate(between, await owner.key());
  await owner.delete(pathOf(between));
  server.advance(61_000);
  const hook = await receiver.subscribe(owner, ["key.revoked"]);
  const line = [customers, trial, expired, taken].map(({ id }) => id);

  expect(trial.row.created_by_key_id).toBe(customers.id);
  expect(await listed(owner, `created_by_key_id=${between.id}`)).toEqual([customers.id]);
  expect(await listed(owner, `descendant_of=${leaked.id}`)).toEqual(line);
  expect((await owner.get(`/v1/api-keys?descendant_of=${leaked.id}&status=active&limit=1`)).body.total).toBe(
    3,
  );
  for (const name of ["descendents", "cascade", "include_children"])
    expect(await owner.post(`${pathOf(leaked)}/revoke`, { [name]: true })).toMatchObject(
      invalid("mean descendants"),
    );

  const alone = await owner.post(`${pathOf(leaked)}/revoke`);
  expect(alone.data).toMatchObject({ status: "revoked", revoked_descendants: 0, active_descendants: 3 });
  expect(await statesOf(customers, trial, taken)).toEqual(["ok", "ok", "ok"]);

  expect((await revokeAll(owner, leaked)).data).toMatchObject({
    revoked_descendants: 4,
    active_descendants: 0,
  });
  expect(await statesOf(customers, trial, expired, taken)).toEqual(Array(4).fill("KEY_REVOKED"));
  expect(await statesOf(owner, bystander)).toEqual(["ok", "ok"]);
  expect((await revokeAll(owner, leaked)).data.revoked_descendants).toBe(0);

  const all = [leaked.id, ...line].sort();
  const audited = (await owner.get("/v1/audit-log?action=key.revoked")).data;
  expect(audited.map(({ resource_id }) => resource_id).sort()).toEqual(all);
  expect((await hook.history()).map(({ payload }) => payload.data.id).sort()).toEqual(all);
  expect((await customers.get("/v1/me")).status).toBe(403);
  expect(audited.find(({ resource_id }) => resource_id === customers.id)).toMatchObject({
    actor_key_id: owner.id,
    user_id: customers.owner.id,
    changes: { status: { from: "active", to: "revoked" }, revoked_reason: { to: "leaked" } },
  });
});

test("keys that regenerated each other end together", async () => {
  const parent = await server.root.tenant();
  const child = await parent.key();
  const renewed = await regenerate(child, parent);
  expect((await revokeAll(server.root, parent)).data.revoked_descendants).toBe(1);
  expect(await statesOf(renewed, child)).toEqual(["KEY_REVOKED", "KEY_REVOKED"]);
});

test.each([
  ["is revoked with its ancestor", (owner, _, parent) => revokeAll(owner, parent)],
  ["is regenerated", regenerate],
  ["is deleted", (owner, key) => owner.delete(pathOf(key))],
  ["loses *:*", (owner, key) => owner.patch(pathOf(key), { scopes: ["dns:*"] })],
  ["is bound", async (owner, key) => owner.patch(pathOf(key), { domain_ids: [(await owner.domain()).id] })],
])("a key's sign-on links and sign-ins end when it %s", async (_, end) => {
  const owner = await server.root.tenant();
  const parent = await owner.key();
  const key = await parent.key();
  const linkBy = async (api) => ({
    token: tokenIn((await api.post(`/v1/accounts/${owner.owner.id}/sso-login`)).data.url),
  });
  const [intruder, customer, unspent] = [visitor(server), visitor(server), await linkBy(key)];
  await intruder.must("SignOn", await linkBy(key));
  await customer.must("SignOn", await linkBy(owner));
  await owner.patch(pathOf(key), { name: "renamed" });
  await intruder.must("GetSession");

  await end(owner, key, parent);
  expect([
    (await intruder.call("GetSession")).status,
    (await intruder.call("SignOn", unspent)).status,
  ]).toEqual([401, 401]);
  await customer.must("GetSession");
});

test("any key can end itself, and needs keys:delete to take its descendants along", async () => {
  const minter = await server.root.key({ scopes: ["keys:write"] });
  const child = await minter.key({ scopes: ["keys:write"] });
  expect(await minter.post("/v1/me/revoke", { descendants: true })).toMatchObject(
    refused(403, "INSUFFICIENT_SCOPE"),
  );
  expect((await minter.post("/v1/me/revoke", { reason: "found" })).data).toMatchObject({
    id: minter.id,
    revoked_reason: "found",
    active_descendants: 1,
  });
  expect(await statesOf(minter, child)).toEqual(["KEY_REVOKED", "ok"]);

  const whole = await server.root.key();
  const made = await whole.key();
  await whole.post("/v1/me/revoke", { descendants: true });
  expect(await statesOf(whole, made)).toEqual(["KEY_REVOKED", "KEY_REVOKED"]);
});

test("a bound key revokes nothing if a descendant has been widened beyond it", async () => {
  const domain_ids = [(await server.root.domain()).id];
  const key = await server.root.key({ domain_ids });
  const child = await key.key({ domain_ids });
  const [narrow, widened] = [await child.key({ domain_ids }), await child.key({ domain_ids })];
  await server.root.patch(pathOf(widened), { domain_ids: [] });
  expect(await revokeAll(key, child)).toMatchObject(refused(403, "OUTSIDE_BINDING"));
  expect(await statesOf(child, narrow, widened)).toEqual(["ok", "ok", "ok"]);
  expect((await key.post(`${pathOf(child)}/revoke`)).data.active_descendants).toBe(2);
});

/** Stops each change at its audit row for this action, with its locks held, until `resume`. */
async function pauseAt(action) {
  const holder = new pg.Client(server.databaseUrl);
  await holder.connect();
  await holder.query(`select pg_advisory_lock(7);
    create or replace function pause() returns trigger language plpgsql
      as 'begin perform pg_advisory_xact_lock_shared(7); return new; end';
    create or replace trigger pause before insert on audit_events for each row
      when (new.action = '${action}') execute function pause()`);
  onTestFinished(() => holder.end());
  const waiting =
    "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  return {
    untilWaiting: (count) =>
      expect
        .poll(async () => (await server.sql(waiting)).length, { timeout: 30_000 })
        .toBeGreaterThanOrEqual(count),
    resume: () => holder.query("select pg_advisory_unlock(7)"),
  };
}

test("a revocation waits for a key that is being minted, and takes it along", async () => {
  const leaked = await server.root.tenant({ role: "RESELLER" });
  const child = await leaked.tenant();
  const { untilWaiting, resume } = await pauseAt("key.created");
  const minting = child.key();
  await untilWaiting(1);
  const revoking = revokeAll(server.root, leaked);
  await untilWaiting(2);
  await resume();
  expect((await revoking).data.revoked_descendants).toBe(2);
  expect(await stateOf(await minting)).toBe("KEY_REVOKED");
});

test("a call that was let in just before the revocation hands out nothing", async () => {
  const leaked = await server.root.tenant();
  const [child, bystander] = [await leaked.key(), await server.root.key({ user_id: leaked.owner.id })];
  await stateOf(child);
  const { untilWaiting, resume } = await pauseAt("key.revoked");
  const revoking = revokeAll(server.root, leaked);
  await untilWaiting(1);
  const late = [
    tryMinting(child),
    child.post(`${pathOf(bystander)}/regenerate`),
    child.post(`/v1/accounts/${leaked.owner.id}/sso-login`),
  ];
  await untilWaiting(4);
  await resume();
  expect((await revoking).status).toBe(200);
  expect(await Promise.all(late)).toMatchObject(Array(3).fill(refused(403, "KEY_REVOKED")));
  expect(await stateOf(bystander)).toBe("ok");
});

test("nor can such a call undo a key's narrowing", async () => {
  const key = await server.root.tenant();
  const { id } = await key.domain();
  const { untilWaiting, resume } = await pauseAt("key.updated");
  const narrowing = server.root.patch(pathOf(key), { domain_ids: [id] });
  await untilWaiting(1);
  const widening = key.patch(pathOf(key), { domain_ids: [] });
  await untilWaiting(2);
  await resume();
  expect([await narrowing, await widening]).toMatchObject([{ status: 200 }, refused(409, "CONFLICT")]);
  expect((await key.get("/v1/me")).data.domain_ids).toEqual([id]);
});

test("finding them reads each link once, even where one key made nearly all", async () => {
  const { id, owner } = await server.root.tenant();
  await server.sql("insert into key_descent select $1, gen_random_uuid(), $2 from generate_series(1, 2000)", [
    id,
    owner.id,
  ]);
  await server.sql("analyze key_descent");
  const client = new pg.Client(server.databaseUrl);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query("begin");
  expect((await client.query("select descendants_of($1)", [id])).rowCount).toBe(2000);
  const { rows } = await client.query(
    "select (seq_tup_read + idx_tup_fetch)::int as read from pg_stat_xact_user_tables where relname = 'key_descent'",
  );
  expect(rows[0].read).toBeLessThanOrEqual(2000);
});
