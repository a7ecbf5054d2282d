import { expect, test } from "vitest";
import { invalid, refused, unique } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

test("a domain's life", async () => {
  const { status, data } = await server.root.post("/v1/domains", {
    domain: "example.com",
    php_version: "8.4",
  });
  expect([status, data]).toEqual([
    201,
    {
      id: expect.any(String),
      user_id: (await server.root.get("/v1/me")).data.user_id,
      domain_name: "example.com",
      domain: "example.com",
      status: "active",
      suspension_reason: "",
      document_root: "/home/root/example.com/public_html",
      php_version: "8.4",
      web_server: "nginx",
      ssl_enabled: false,
      force_https: true,
      provisioning: "recorded",
      provisioning_error: "",
      created_at: expect.any(String),
    },
  ]);
  const path = `/v1/domains/${data.id}`;
  const changed = { web_server: "nginx_apache", document_root: "/home/root/www" };
  expect(
    (await server.root.patch(path, { ...changed, document_root: "www/", php_version: "" })).data,
  ).toEqual({ ...data, ...changed });
  expect((await server.root.patch(path, { document_root: "/home/root2/www" })).status).toBe(403);
  for (const [action, expected] of [
    ["suspend", "suspended"],
    ["suspend", "suspended"],
    ["unsuspend", "active"],
  ]) {
    expect((await server.root.post(`${path}/${action}`)).data.status).toBe(expected);
  }
  expect(await server.root.post("/v1/domains", { name: "EXAMPLE.com." })).toMatchObject(
    refused(409, "ALREADY_EXISTS"),
  );
  expect((await server.root.delete(path)).status).toBe(200);
  expect((await server.root.get("/v1/domains")).body).toEqual({
    status: "success",
    data: [],
    total: 0,
    next_cursor: null,
  });
});

test.each([
  [" Shop.Example.ORG. ", "shop.example.org"],
  ["Bücher.example", "xn--bcher-kva.example"],
  ["例え。テスト", "xn--r8jz45g.xn--zckzah"],
])("%j is cleaned", async (name, clean) => expect((await server.root.domain({ name })).domain).toBe(clean));

test.each([
  "",
  "localhost",
  "co.uk",
  "a..com",
  "-a.com",
  "a b.com",
  "a_b.com",
  "*.a.com",
  "https://a.com",
  "a.com/x",
  "a.com:80",
  "%61.com",
  "1.2.3.4",
  "0x7f.0x1",
  "a.com\nb",
  `${"a".repeat(64)}.com`,
])("%j is refused", async (name) =>
  expect(await server.root.post("/v1/domains", { name })).toMatchObject(invalid("name")),
);

test("two names for the field must agree", async () => {
  expect(await server.root.post("/v1/domains", { name: "a.net", domain: "b.net" })).toMatchObject(
    invalid("domain"),
  );
  expect((await server.root.post("/v1/domains", { name: "a.net", domain: "A.net" })).status).toBe(201);
});

test("nobody adds a name beneath another account's domain", async () => {
  const [ana, bo] = [await server.root.tenant(), await server.root.tenant()];
  const { domain } = await ana.domain();
  expect(await bo.post("/v1/domains", { name: `a.b.${domain}` })).toMatchObject(
    refused(403, "NOT_PERMITTED"),
  );
  expect((await server.root.post("/v1/domains", { name: `b.${domain}`, user_id: bo.owner.id })).status).toBe(
    403,
  );
  await bo.domain({ name: `not${domain}` });
  await ana.domain({ name: `b.${domain}` });
});

test("a customer cannot undo its provider's suspension", async () => {
  const user = await server.root.tenant();
  const path = `/v1/domains/${(await user.domain()).id}`;
  await user.post(`${path}/suspend`);
  await server.root.post(`${path}/suspend`);
  expect([(await user.post(`${path}/unsuspend`)).status, (await user.delete(path)).status]).toEqual([
    403, 403,
  ]);
});

test.each([0, 3])("a limit of %i holds under 20 concurrent creates", async (max_domains) => {
  const { id } = await server.root.account({ plan_id: (await server.root.plan({ max_domains })).id });
  const create = () => server.root.post("/v1/domains", { name: `${unique("d")}.com`, user_id: id });
  const replies = await Promise.all(Array.from({ length: 20 }, create));
  expect(replies.filter(({ reason }) => reason === "PLAN_LIMIT_REACHED")).toHaveLength(20 - max_domains);
  expect((await server.root.get(`/v1/accounts/${id}/domains`)).body.total).toBe(max_domains);
});

test("pages cover a list once, even when a row goes in between", async () => {
  const user = await server.root.tenant();
  const made = [];
  for (let count = 0; count < 5; count++) made.push(await user.domain());
  const first = (await user.get("/v1/domains?limit=2")).body;
  await user.delete(`/v1/domains/${made[1].id}`);
  const second = (await user.get(`/v1/domains?limit=3&cursor=${first.next_cursor}`)).body;
  expect([[...first.data, ...second.data], first.total, second.next_cursor]).toEqual([made, 5, null]);
  for (const query of ["limit=0", "limit=x", "limit=1&limit=2", "cursor=nonsense"]) {
    expect(await user.get(`/v1/domains?${query}`)).toMatchObject(invalid(query.split("=")[0]));
  }
});
