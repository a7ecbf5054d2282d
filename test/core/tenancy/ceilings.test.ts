import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { MODULES } from "../../../src/app/modules.js";
import { refused, unique } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();

const addPlans = (owner, count) =>
  server.sql(
    `insert into plans (environment, user_id, name, slug)
     select 'live', $1, 'p', gen_random_uuid() from generate_series(1, $2)`,
    [owner, count],
  );
const atOnce = (count, call) => Promise.all(Array.from({ length: count }, call));
const made = (replies) => replies.filter(({ status }) => status === 201).length;

test("the manual states each ceiling", () => {
  const manual = readFileSync("docs/accounts.md", "utf8");
  const limited = MODULES.flatMap(({ announces = [] }) => announces).filter(
    ({ ceiling, verbs }) => ceiling?.most && verbs.includes("created"),
  );
  expect(limited.length).toBeGreaterThan(15);
  for (const { noun, ceiling } of limited)
    expect(manual).toMatch(new RegExp(`\`${noun}\`.* \\| ${ceiling.most.toLocaleString("en")} \\|`));
});

test("rows that pass uncounted do not lead past the ceiling, and a deletion makes room", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const create = () => reseller.post("/v1/plans", { name: unique("p") });
  await addPlans(reseller.owner.id, 8980);
  // The first is counted, and lets two more pass.
  const { data: first } = await create();
  await addPlans(reseller.owner.id, 1014);
  const replies = await atOnce(12, create);
  expect(made(replies)).toBe(5);
  expect(replies.find(({ status }) => status !== 201)).toMatchObject({
    ...refused(403, "NOT_PERMITTED"),
    body: { details: "An account can have 10000 plans at most; delete some first" },
  });
  await reseller.delete(`/v1/plans/${first.id}`);
  expect([(await create()).status, (await create()).status]).toEqual([201, 403]);
});

test("ROOT has none of its own", async () => {
  await addPlans((await server.root.get("/v1/me")).data.user_id, 10_000);
  expect((await server.root.post("/v1/plans", { name: "one more" })).status).toBe(201);
});

test("one link more than 1,000 ends the oldest", async () => {
  const { id } = await server.root.account();
  await server.sql(
    `insert into console_links (token_hash, purpose, user_id, scopes, expires_at)
     select int4send(n), 'sign-on', $1, '{}', now() + n * interval '1 ms' from generate_series(1, 1000) n`,
    [id],
  );
  expect((await server.root.post(`/v1/accounts/${id}/sso-login`)).body.status).toBe("success");
  const left = `select count(*)::int, bool_or(token_hash = int4send(1)) as has_oldest
    from console_links where user_id = $1`;
  expect(await server.sql(left, [id])).toEqual([{ count: 1000, has_oldest: false }]);
});
