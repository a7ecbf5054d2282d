import { expect, test } from "vitest";
import { invalid, refused, unique } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

async function newSite() {
  const domain = await server.root.domain();
  const path = `/v1/domains/${domain.id}/redirects`;
  const add = (source_path, destination_url, more) =>
    server.root.post(path, { source_path, destination_url, ...more });
  return { ...domain, path, add };
}

test("a redirect's life", async () => {
  const site = await newSite();
  const { status, data } = await site.add("/old", "https://example.org", { redirect_type: 302 });
  expect([status, data]).toEqual([
    201,
    {
      id: expect.any(String),
      user_id: site.user_id,
      domain_id: site.id,
      source_path: "/old",
      destination_url: "https://example.org",
      redirect_type: "302",
      provisioning: "recorded",
      provisioning_error: "",
      created_at: expect.any(String),
    },
  ]);
  expect(await site.add("//x/../%6fld", "/new")).toMatchObject(refused(409, "ALREADY_EXISTS"));
  expect(await site.add("/a", "/b", { redirect_type: "303" })).toMatchObject(invalid("redirect_type"));
  expect((await server.root.get(site.path)).data).toEqual([data]);
  await server.root.delete(`/v1/redirects/${data.id}`);
  expect((await server.root.get(site.path)).data).toEqual([]);
});

test("paths and URLs are stored in one safe spelling", async () => {
  const site = await newSite();
  for (const [source, destination, source_path, destination_url] of [
    [" page/ ", "/new?a=1#top", "/page/", "/new?a=1#top"],
    ["/café;v", "HTTPS://Bücher.example/ü", "/caf%C3%A9%3Bv", "https://xn--bcher-kva.example/%C3%BC"],
    ["/a%20b%25", "http://example.org:80/%24", "/a%20b%25", "http://example.org/%24"],
  ]) {
    expect((await site.add(source, destination)).data).toMatchObject({
      source_path,
      destination_url,
      redirect_type: "301",
    });
  }
});

test("what a web server would misread is refused", async () => {
  const site = await newSite();
  const unsafe = ["", "/a b", '/a"', "/a\\", "/$uri", "/a{", "/a\nb", `/${"é".repeat(900)}`];
  for (const source of [
    ...unsafe,
    "/a?b",
    "/a/*",
    "/%0a",
    "/%22",
    "/%zz",
    "https://a.com/b",
    "/.well-known/acme-challenge/x",
  ]) {
    expect(await site.add(source, "/new"), source).toMatchObject(invalid("source_path"));
  }
  for (const url of [
    ...unsafe,
    "a.com",
    "//a.com",
    "/.//a.com",
    "ftp://a.com",
    "https://",
    "https://u:p@a.com",
    "https://%24host/",
  ]) {
    expect(await site.add("/old", url), url).toMatchObject(invalid("destination_url"));
  }
});

test("loops are refused, however they are spelled", async () => {
  const { add, domain } = await newSite();
  for (const url of ["/a", "/%61?x=1", `http://${domain}/a#b`, `https://WWW.${domain}.:443//a`]) {
    expect(await add("/a", url), url).toMatchObject(invalid("destination_url"));
  }
  expect(await add("/", `https://${domain}`)).toMatchObject(invalid("destination_url"));
  for (const [source, url] of [
    ["/a", "/a/"],
    ["/a/", "/c"],
    ["/d", `https://shop.${domain}/d`],
  ]) {
    expect((await add(source, url)).status).toBe(201);
  }
  expect(await add("/c", "/a")).toMatchObject(invalid("destination_url"));

  const ring = await Promise.all(
    Array.from({ length: 8 }, (_, index) => add(`/r${index}`, `/r${(index + 1) % 8}`)),
  );
  expect(ring.map(({ status }) => status).sort()).toEqual([...Array(7).fill(201), 400]);
});

test("a domain has 1,000 at most", async () => {
  const site = await newSite();
  await server.sql(
    `insert into redirects (environment, user_id, domain_id, source_path, destination_url)
     select 'live', $1, $2, '/' || n, '/' from generate_series(1, 999) n`,
    [site.user_id, site.id],
  );
  const add = async () => (await site.add(unique("/"), "/")).status;
  expect([await add(), await add()]).toEqual([201, 403]);
});
