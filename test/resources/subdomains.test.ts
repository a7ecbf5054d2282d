import { expect, test } from "vitest";
import { invalid, refused, unique } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";

const server = useServer({ flags: { publicAddresses: "192.0.2.1, 2001:DB8:0::1" } });

const subdomainsOf = (domain) => `/v1/domains/${domain.id}/subdomains`;
const recordsOf = (domain) => `/v1/dns/zones/${domain.id}/records`;
const contentsAt = async (domain, name) =>
  (await server.root.get(`${recordsOf(domain)}?name=${name}`)).data.map(({ content }) => content);

test("a subdomain's life, with its records", async () => {
  const user = await server.root.tenant();
  const domain = await user.domain({ php_version: "8.1" });
  const made = await user.create(subdomainsOf(domain), { subdomain_name: " Shop " });
  expect(made).toEqual({
    id: expect.any(String),
    user_id: user.owner.id,
    domain_id: domain.id,
    subdomain_name: "shop",
    full_name: `shop.${domain.domain}`,
    status: "active",
    document_root: `/home/${user.owner.username}/${domain.domain}/subdomains/shop/public_html`,
    php_version: "8.1",
    ssl_enabled: true,
    provisioning: "recorded",
    provisioning_error: "",
    created_at: expect.any(String),
  });
  expect(await contentsAt(domain, "shop")).toEqual(["192.0.2.1", "2001:db8::1"]);
  for (const name of ["shop", `SHOP.${domain.domain}.`, "www"]) {
    expect(await user.post(subdomainsOf(domain), { name })).toMatchObject(refused(409, "ALREADY_EXISTS"));
  }
  await user.post(`/v1/domains/${domain.id}/suspend`);
  expect((await user.get(subdomainsOf(domain))).data).toEqual([{ ...made, status: "suspended" }]);

  await user.create(recordsOf(domain), { type: "TXT", name: "shop", content: "mine" });
  expect((await user.delete(`/v1/subdomains/${made.id}`)).status).toBe(200);
  expect(await contentsAt(domain, "shop")).toEqual(["mine"]);
});

test("a subdomain is read and changed, but a bound key does not move it", async () => {
  const domain = await server.root.domain();
  const shop = await server.root.create(subdomainsOf(domain), { name: "shop" });
  const path = `/v1/subdomains/${shop.id}`;
  const values = { php_version: "7.4", ssl_enabled: false };
  const changed = { ...shop, ...values, document_root: shop.document_root.replace(/public_html$/, "web") };
  expect((await server.root.patch(path, { ...values, document_root: "web" })).data).toEqual(changed);
  expect((await server.root.patch(path, { document_root: "/etc" })).status).toBe(403);
  const bound = await server.root.key({ domain_ids: [domain.id] });
  expect(await bound.patch(path, { document_root: ".." })).toMatchObject(refused(403, "OUTSIDE_BINDING"));
  expect((await bound.get(path)).data).toEqual(changed);
});

test.each(["*", "*.shop"])("the wildcard %s is refused as one", async (name) =>
  expect(await server.root.post(subdomainsOf(await server.root.domain()), { name })).toMatchObject(
    invalid("wildcard"),
  ),
);

test("records that the owner made or moved outlive the subdomain", async () => {
  const domain = await server.root.domain();
  await server.root.create(recordsOf(domain), { type: "CNAME", name: "cdn", content: "cdn.example.net" });
  const made = [];
  for (const name of ["cdn", "app"]) made.push(await server.root.create(subdomainsOf(domain), { name }));
  const [v4, v6] = (await server.root.get(`${recordsOf(domain)}?name=app`)).data;
  await server.root.patch(`/v1/dns/records/${v4.id}`, { content: "192.0.2.9" });
  await server.root.patch(`/v1/dns/records/${v6.id}`, { ttl: 60 });
  for (const { id } of made) await server.root.delete(`/v1/subdomains/${id}`);
  expect([await contentsAt(domain, "cdn"), await contentsAt(domain, "app")]).toEqual([
    ["cdn.example.net"],
    ["192.0.2.9"],
  ]);
});

test("names and folders, as clients send them", async () => {
  const domain = await server.root.domain();
  const post = (body) => server.root.post(subdomainsOf(domain), { name: unique("s"), ...body });
  const folder = `/home/root/${domain.domain}/subdomains`;
  for (const [name, document_root, expected] of [
    ["eu.shop", "", `${folder}/eu.shop`],
    ["Bücher", "app/public/", `${folder}/xn--bcher-kva/app/public`],
    ["2030", "/home/root/www", "/home/root/www"],
  ]) {
    expect((await post({ name, document_root })).data.document_root).toBe(expected);
  }
  for (const name of [
    "",
    "@",
    "*",
    "a_b",
    "-a",
    "a b",
    "a/b",
    "..",
    "other.net.",
    domain.domain,
    "a".repeat(64),
  ]) {
    expect(await post({ name }), name).toMatchObject(invalid("name"));
  }
  expect((await post({ document_root: "../../../../other" })).status).toBe(403);
  expect(await post({ document_root: "$host" })).toMatchObject(invalid("document_root"));
});

test("a domain does not take a name that its owner already uses", async () => {
  const domain = await server.root.domain();
  const add = async (name) => (await server.root.post("/v1/domains", { name })).status;
  await server.root.create(subdomainsOf(domain), { name: "eu.shop" });
  await server.root.create(recordsOf(domain), { type: "MX", name: "lists", content: "mail" });
  for (const name of ["www", "eu.shop", "shop", "lists"])
    expect(await add(`${name}.${domain.domain}`), name).toBe(409);

  expect(await add(`blog.${domain.domain}`)).toBe(201);
  for (const name of ["blog", "www.blog"]) {
    expect(await server.root.post(subdomainsOf(domain), { name })).toMatchObject(refused(409, "CONFLICT"));
  }
  await server.root.create(recordsOf(domain), { type: "NS", name: "blog", content: "ns1" });

  const bare = `${unique("d")}.com`;
  expect([await add(`www.${bare}`), await add(bare)]).toEqual([201, 409]);
});

test("only a provider adds a domain above another account's, and it shadows nothing", async () => {
  const [ana, bo] = [await server.root.tenant(), await server.root.tenant()];
  const name = `${unique("d")}.com`;
  await bo.domain({ name: `shop.eu.${name}` });
  expect(await ana.post("/v1/domains", { name })).toMatchObject(refused(403, "NOT_PERMITTED"));

  const above = await server.root.domain({ name, user_id: ana.owner.id });
  const { id } = await ana.create(recordsOf(above), { type: "TXT", name: "eu", content: "fine" });
  const attempts = [
    ana.post(subdomainsOf(above), { name: "shop.eu" }),
    ana.post(subdomainsOf(above), { name: "www.shop.eu" }),
    ana.post(recordsOf(above), { type: "TXT", name: "_acme-challenge.shop.eu", content: "x" }),
    ana.post(recordsOf(above), { type: "A", name: "*.shop.eu", content: "192.0.2.7" }),
    ana.post(recordsOf(above), { type: "NS", name: "shop.eu", content: "ns.example.net" }),
    ana.post(recordsOf(above), { type: "NS", name: "eu", content: "ns.example.net" }),
    ana.patch(`/v1/dns/records/${id}`, { name: "shop.eu" }),
  ];
  for (const reply of await Promise.all(attempts)) expect(reply).toMatchObject(refused(403, "NOT_PERMITTED"));
  // Test data is a world of its own.
  await (await server.root.key({ environment: "test", user_id: ana.owner.id })).domain({ name });
});

test("of two concurrent claims on one name, one wins", async () => {
  const [ana, bo] = [await server.root.tenant(), await server.root.tenant()];
  const domain = await ana.domain();
  const add = (api, name) => api.post("/v1/domains", { name });
  for (let round = 0; round < 4; round++) {
    const [label, other, bare] = [unique("s"), unique("r"), `${unique("d")}.com`];
    const races = [
      [ana.post(subdomainsOf(domain), { name: label }), add(ana, `${label}.${domain.domain}`)],
      [
        ana.post(recordsOf(domain), { type: "TXT", name: other, content: "x" }),
        add(ana, `${other}.${domain.domain}`),
      ],
      [add(ana, bare), add(bo, `www.${bare}`)],
    ];
    for (const race of races) {
      const statuses = (await Promise.all(race)).map(({ status }) => status).sort();
      expect(statuses.join()).toMatch(/^201,40[39]$/);
    }
  }
});

test("max_subdomains holds across domains under 20 concurrent creates", async () => {
  const user = await server.root.tenant({ plan_id: (await server.root.plan({ max_subdomains: 3 })).id });
  const domains = [await user.domain(), await user.domain()];
  const create = (_, index) => user.post(subdomainsOf(domains[index % 2]), { name: unique("s") });
  const statuses = (await Promise.all(Array.from({ length: 20 }, create))).map(({ status }) => status);
  expect(statuses.sort()).toEqual([...Array(3).fill(201), ...Array(17).fill(403)]);
});

test("deleting an account announces and removes all that hangs off its domains", async () => {
  const user = await server.root.tenant();
  const domain = await user.domain();
  await user.create(subdomainsOf(domain), { name: "shop" });
  await user.create(`/v1/domains/${domain.id}/redirects`, { source_path: "/a", destination_url: "/b" });
  await user.create("/v1/cron-jobs", { domain_id: domain.id, command: "true" });
  await user.patch(`/v1/domains/${domain.id}/php`, { memory_limit: 128 });
  const nouns = ["subdomain", "redirect", "cron_job", "php_override"];
  const tables = [...nouns, "dns_zone", "dns_record"].map(
    (noun) => `select '${noun}' from ${noun}s where domain_id = $1`,
  );
  const kindsLeft = () => server.sql(tables.join(" union "), [domain.id]);
  expect(await kindsLeft()).toHaveLength(6);

  expect((await server.root.delete(`/v1/accounts/${user.owner.id}`)).status).toBe(200);
  expect(await kindsLeft()).toEqual([]);
  const actions = (await server.root.get("/v1/audit-log?limit=20")).data.map(({ action }) => action);
  expect(actions).toEqual(expect.arrayContaining(nouns.map((noun) => `${noun}.deleted`)));
});
