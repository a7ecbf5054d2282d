import { describe, expect, test } from "vitest";
import { createLanes, turnTaker } from "../../src/core/fairness/lanes.js";
import { NOBODY } from "../../src/core/fairness/turns.js";
import { verifyPassword } from "../../src/core/secrets/passwords.js";
import { invalid, refused, unique } from "../helpers/api.js";
import { dump } from "../helpers/database.js";
import { useServer } from "../helpers/server.js";

const anyone = turnTaker(createLanes(), NOBODY);
const server = useServer();
const FORBIDDEN = refused(403, "NOT_PERMITTED");
const create = (fields, api = server.root) =>
  api.post("/v1/accounts", {
    username: unique("u"),
    email: `${unique("e")}@example.com`,
    password: "12345678",
    ...fields,
  });
const namesSeenBy = async (api) => (await api.get("/v1/accounts")).data.map(({ username }) => username);

test("an account is created as billing modules send it", async () => {
  const plan = await server.root.plan({ name: "Gold" });
  const { status, data } = await create({
    username: " 7Ana ",
    email: " Ana+Tag@Bücher.Test ",
    full_name: "Ana Ü",
    plan_id: plan.id,
  });
  expect([status, data]).toEqual([
    201,
    {
      id: expect.any(String),
      parent_id: plan.user_id,
      username: "7ana",
      email: "ana+tag@xn--bcher-kva.test",
      full_name: "Ana Ü",
      role: "USER",
      status: "active",
      suspension_reason: "",
      plan_id: plan.id,
      plan_name: "Gold",
      created_at: expect.any(String),
    },
  ]);
  expect(await namesSeenBy(server.root)).toEqual(["root", "7ana"]);
  expect((await create({ plan_id: "" })).data.plan_id).toBeNull();
  expect((await server.root.patch(`/v1/accounts/${data.id}`, { plan_id: null })).data).toEqual({
    ...data,
    plan_id: null,
    plan_name: "",
  });
});

test.each([
  [{ username: "a".repeat(33) }, "username"],
  [{ username: "../etc" }, "username"],
  [{ username: "-rf" }, "username"],
  [{ username: null }, "username"],
  [{ email: "nobody" }, "email"],
  [{ email: "a b@example.com" }, "email"],
  [{ password: "1234567" }, "password"],
  [{ password: "🔑🔑🔑🔑" }, "password"],
  [{ role: 3 }, "role"],
  [{ full_name: "a\0b" }, "full_name"],
  [{ full_name: "\ud800" }, "full_name"],
  [{ plan_id: "gold" }, "plan_id"],
])("%j is refused", async (fields, named) => expect(await create(fields)).toMatchObject(invalid(named)));

test("a clash is a 409, unless auto_username picks a free name", async () => {
  const { username, email } = await server.root.account({ username: "n".repeat(32) });
  expect(await create({ username })).toMatchObject(refused(409, "ALREADY_EXISTS"));
  expect((await create({ email: email.toUpperCase() })).body).toMatchObject({
    code: "CONFLICT",
    error: expect.stringContaining("emailAlreadyExists"),
  });
  const replies = await Promise.all([1, 2, 3].map(() => create({ username, auto_username: true })));
  expect(replies.map(({ data }) => data.username).sort()).toEqual(
    [2, 3, 4].map((number) => `${"n".repeat(31)}${number}`),
  );
});

test("a password is kept as typed, hashed", async () => {
  const { id } = await server.root.account();
  for (const [field, password] of [
    ["new_password", " spaces kept "],
    ["password", "pässwörd"],
  ]) {
    expect((await server.root.post(`/v1/accounts/${id}/change-password`, { [field]: password })).status).toBe(
      200,
    );
    const [{ password_hash }] = await server.sql("select password_hash from accounts where id = $1", [id]);
    expect([
      await verifyPassword(anyone, password, password_hash),
      await verifyPassword(anyone, `${password.trim()}!`, password_hash),
    ]).toEqual([true, false]);
    expect(await dump(server.databaseUrl)).not.toContain(password);
  }
});

describe("as released", () => {
  const real = useServer({ passwordCost: undefined });

  test("a password costs 32 MiB of scrypt", async () => {
    const { id } = await real.root.account();
    const [{ password_hash }] = await real.sql("select password_hash from accounts where id = $1", [id]);
    expect(password_hash).toMatch(/^\$scrypt\$ln=15,r=8,p=1\$/);
    expect(await verifyPassword(anyone, "correct horse", password_hash)).toBe(true);
  });
});

describe("roles", () => {
  test("each makes lower roles, and sees its descendants", async () => {
    const admin = await server.root.tenant({ role: "admin" });
    const reseller = await admin.tenant({ role: "RESELLER" });
    const user = await reseller.tenant();
    const names = [admin, reseller, user].map(({ owner }) => owner.username);
    expect([await namesSeenBy(admin), await namesSeenBy(reseller), await namesSeenBy(user)]).toEqual([
      names,
      names.slice(1),
      names.slice(2),
    ]);
    for (const [api, role] of [
      [server.root, "ROOT"],
      [admin, "ADMIN"],
      [reseller, "RESELLER"],
      [user, "USER"],
    ]) {
      expect(await create({ role }, api)).toMatchObject(FORBIDDEN);
    }
    expect((await reseller.get(`/v1/accounts/${admin.owner.id}`)).status).toBe(404);
  });

  test("a role stays below its parent's and above its children's", async () => {
    const reseller = await server.root.tenant({ role: "RESELLER" });
    const customer = await reseller.account();
    expect((await server.root.patch(`/v1/accounts/${customer.id}`, { role: "ADMIN" })).status).toBe(409);
    expect((await server.root.patch(`/v1/accounts/${reseller.owner.id}`, { role: "USER" })).status).toBe(409);
    await server.root.patch(`/v1/accounts/${reseller.owner.id}`, { role: "ADMIN" });
    expect((await reseller.get("/v1/me")).data.role).toBe("ADMIN");
  });

  test("an account cannot lift its own bounds, or remove itself", async () => {
    const user = await server.root.tenant({ plan_id: (await server.root.plan()).id });
    const path = `/v1/accounts/${user.owner.id}`;
    for (const fields of [{ plan_id: null }, { role: "RESELLER" }])
      expect(await user.patch(path, fields)).toMatchObject(FORBIDDEN);
    expect(await user.patch(path, { username: "other" })).toMatchObject(invalid("username"));
    expect((await user.patch(path, { ...user.owner, full_name: "New" })).data.full_name).toBe("New");
    for (const [api, own] of [
      [user, path],
      [server.root, `/v1/accounts/${user.owner.parent_id}`],
    ]) {
      expect(await api.delete(own)).toMatchObject(FORBIDDEN);
      expect(await api.post(`${own}/suspend`)).toMatchObject(FORBIDDEN);
    }
  });
});

test("a suspension stops the account's keys at once, and a lower role cannot lift it", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const user = await reseller.tenant();
  const path = `/v1/accounts/${user.owner.id}`;
  expect((await user.get("/v1/me")).status).toBe(200);
  expect((await server.root.post(`${path}/suspend`, { reason: "abuse" })).data).toMatchObject({
    status: "suspended",
    suspension_reason: "abuse",
  });
  expect(await user.get("/v1/me")).toMatchObject(refused(403, "ACCOUNT_SUSPENDED"));
  expect((await reseller.post(`${path}/suspend`, [])).data.suspension_reason).toBe("abuse");
  expect(await reseller.post(`${path}/unsuspend`)).toMatchObject(FORBIDDEN);
  expect((await server.root.post(`${path}/unsuspend`, {})).data.status).toBe("active");
  expect((await user.get("/v1/me")).status).toBe(200);
});

test("a change of status is a suspension, under the same rules", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const user = await reseller.tenant();
  const path = `/v1/accounts/${user.owner.id}`;
  expect((await user.patch(path, { status: "suspended" })).status).toBe(403);
  const { data } = await server.root.patch(path, { status: "suspended", reason: "Unpaid", full_name: "Bo" });
  expect(data).toMatchObject({ status: "suspended", suspension_reason: "Unpaid", full_name: "Bo" });
  expect((await user.get("/v1/me")).reason).toBe("ACCOUNT_SUSPENDED");
  expect((await reseller.patch(path, { status: "active" })).status).toBe(403);
  await server.root.patch(path, { status: "active" });
  expect((await user.get("/v1/me")).status).toBe(200);
});

test("deleting removes all that the account owns, in both environments, and frees its names", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const { id, username, email } = reseller.owner;
  const sandbox = await reseller.key({ environment: "test" });
  const inSandbox = await sandbox.tenant({ plan_id: (await sandbox.plan()).id });
  await inSandbox.domain();
  const customer = await reseller.account({ plan_id: (await reseller.plan()).id });
  const { domain } = await reseller.domain();

  expect(await server.root.delete(`/v1/accounts/${id}`)).toMatchObject(refused(409, "CONFLICT"));
  await server.root.delete(`/v1/accounts/${customer.id}`);
  expect((await server.root.delete(`/v1/accounts/${id}`)).data).toEqual({ id });

  for (const api of [reseller, sandbox, inSandbox])
    expect((await api.get("/v1/me")).reason).toBe("INVALID_API_KEY");
  await server.root.get("/v1/api-keys");
  // The audit log stays, as do the logs of the key that did the deleting.
  const { id: rootKeyId } = (await server.root.get("/v1/me")).data;
  const isHistory = (line) => line.startsWith("audit_events") || line.includes(rootKeyId);
  const traces = new RegExp([id, reseller.id, sandbox.id, inSandbox.id, inSandbox.owner.id].join("|"));
  const left = async () =>
    (await dump(server.databaseUrl)).split("\n").filter((line) => traces.test(line) && !isHistory(line));
  // The jobs that remove its homes name it until they have run.
  await expect.poll(left, { timeout: 30_000 }).toEqual([]);
  await server.root.domain({ name: domain, user_id: (await server.root.account({ username, email })).id });
});
