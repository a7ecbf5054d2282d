import { expect, test } from "vitest";
import { invalid, refused, unique } from "../../helpers/api.js";
import { dump } from "../../helpers/database.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const using = (value) => ({ headers: { "idempotency-key": value } });
const plansCalled = async (name) =>
  (await server.root.get("/v1/plans")).data.filter((plan) => plan.name === name);

test("a repeat gets the first reply, secret and all, which is stored encrypted", async () => {
  const create = () => server.root.post("/v1/api-keys", { name: "once", preset: "read_only" }, using("a"));
  const first = await create();
  await server.restart();
  const repeat = await create();
  expect([repeat.status, repeat.body, repeat.headers["idempotent-replayed"]]).toEqual([
    201,
    first.body,
    "true",
  ]);
  const stored = await dump(server.databaseUrl);
  for (const encoding of ["utf8", "hex"])
    expect(stored).not.toContain(Buffer.from(first.data.api_secret).toString(encoding));
});

test("repeats at once write once", async () => {
  const name = unique("plan");
  const replies = await Promise.all(
    Array.from({ length: 20 }, () => server.root.post("/v1/plans", { name }, using("b"))),
  );
  expect(new Set(replies.map(({ status, data }) => `${status} ${data.id}`)).size).toBe(1);
  expect(await plansCalled(name)).toHaveLength(1);
});

test("a repeat may come by another protocol", async () => {
  const name = unique("plan");
  const first = await server.root.post("/v1/plans", { name }, using("c"));
  const { plan } = await server
    .client(server.root, { protocol: "grpc" })
    .plan.createPlan({ name }, using("c"));
  expect([plan.id, plan.settings.diskQuotaMb, Number(plan.createdAt.seconds)]).toEqual([
    first.data.id,
    -1n,
    Math.floor(Date.parse(first.data.created_at) / 1000),
  ]);
});

test("another request with the value is a 409, and another key has values of its own", async () => {
  const first = await server.root.post("/v1/plans", { name: "one" }, using("d"));
  expect(await server.root.post("/v1/plans", { name: "two" }, using("d"))).toMatchObject(
    refused(409, "CONFLICT"),
  );
  const other = await (await server.root.key()).post("/v1/plans", { name: "one" }, using("d"));
  expect([other.status, other.data.id === first.data.id]).toEqual([201, false]);
});

test("a refusal is not kept, and a delete's reply is", async () => {
  expect((await server.root.post("/v1/domains", { name: "co.uk" }, using("e"))).status).toBe(400);
  const { data } = await server.root.post("/v1/domains", { name: "mended.co.uk" }, using("e"));
  const remove = () => server.root.delete(`/v1/domains/${data.id}`, undefined, using("f"));
  expect([(await remove()).status, (await remove()).status]).toEqual([200, 200]);
});

test("a key can delete itself", async () => {
  const key = await server.root.key();
  expect((await key.delete(`/v1/api-keys/${key.id}`, undefined, using("g"))).status).toBe(200);
});

test("the value is checked, and is free again after 24 hours", async () => {
  const name = unique("plan");
  expect(await server.root.post("/v1/plans", { name }, using("x".repeat(256)))).toMatchObject(
    invalid("Idempotency-Key"),
  );
  await server.root.post("/v1/plans", { name }, using("h"));
  server.advance(86_400_001);
  await server.root.post("/v1/plans", { name }, using("h"));
  await server.root.post("/v1/plans", { name }, using("h"));
  expect(await plansCalled(name)).toHaveLength(2);
});
