import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { invalid, refused } from "../helpers/api.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";
import { useServer } from "../helpers/server.js";

const folder = makeScratch();
afterAll(() => removeScratch(folder));
const server = useServer({ flags: { accessLogDir: folder } });

const access = (path, year = 2099) =>
  `::1 - - [05/Mar/${year}:10:00:00 +0000] "GET ${path} HTTP/1.1" 200 5 "-" "-"`;
const write = (name, lines) => writeFileSync(join(folder, name), lines.map((line) => `${line}\n`).join(""));
const read = (domain, rest, api = server.root) => api.get(`/v1/domains/${domain.id}/logs/${rest}`);

test("the last lines are read, across a rotation, and never half a line", async () => {
  const domain = await server.root.domain();
  expect((await read(domain, "access")).data).toEqual({ domain_name: domain.domain, lines: [] });
  const lines = Array.from({ length: 150 }, (_, index) => access(`/${index}`));
  write(`${domain.domain}.log.1`, lines.slice(0, 120));
  write(`${domain.domain}.log`, lines.slice(120));
  appendFileSync(join(folder, `${domain.domain}.log`), "::1 - - [05/Mar");
  expect((await read(domain, "access")).data.lines).toEqual(lines.slice(50));
  expect((await read(domain, "access?lines=2")).data.lines).toEqual(lines.slice(148));
  expect(await read(domain, "access?lines=0")).toMatchObject(invalid("lines"));

  const long = access(`/${"x".repeat(800_000)}`).replace(/"GET (\S+)(.*)"-"$/, '"GET /$2"$1"');
  write(`${domain.domain}.log`, [long, long, long]);
  expect((await read(domain, "access")).data.lines).toEqual([long, long]);
});

test("nobody reads the lines of an earlier site of that name, a live namesake, or another domain's subdomain", async () => {
  const [domain, other] = [await server.root.domain(), await server.root.domain()];
  write(`${domain.domain}.log`, [access("/theirs", 2020), access("/ours")]);
  const ours = ["2099/03/05 10:00:00 [error] 1#1: ours", "#0 our trace"];
  write(`${domain.domain}_error.log`, ["2020/03/05 10:00:00 [error] 1#1: theirs", "#0 their trace", ...ours]);
  expect((await read(domain, "access")).data.lines).toEqual([access("/ours")]);
  expect((await read(domain, "error")).data.lines).toEqual(ours);

  const tester = await server.root.key({ environment: "test" });
  expect((await read(await tester.domain({ name: domain.domain }), "access", tester)).data.lines).toEqual([]);

  const shop = await server.root.create(`/v1/domains/${domain.id}/subdomains`, { name: "shop" });
  write(`${shop.full_name}.log`, [access("/shop")]);
  expect((await read(domain, `access?subdomain_id=${shop.id}`)).data.lines).toEqual([access("/shop")]);
  expect((await read(other, `access?subdomain_id=${shop.id}`)).status).toBe(404);
});

test("a server that keeps no logs says so", async () => {
  await server.restart({ accessLogDir: "" });
  expect(await read(await server.root.domain(), "error")).toMatchObject(refused(409, "CONFLICT"));
});
