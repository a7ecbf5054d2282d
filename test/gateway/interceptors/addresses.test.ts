import { describe, expect, test } from "vitest";
import { cleanAddress } from "../../../src/support/addresses.js";
import { invalid } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";

const server = useServer({ flags: { trustedProxies: "127.0.0.2, 10.0.0.0/8" } });

async function allows(ip_whitelist, localAddress, forwardedFor) {
  const key = await server.root.key({ ip_whitelist });
  const { status } = await key.get("/v1/me", {
    localAddress,
    headers: forwardedFor && { "x-forwarded-for": forwardedFor },
  });
  expect([200, 403]).toContain(status);
  return status === 200;
}

test.each([
  [[], "127.0.0.9", true],
  [["127.0.0.9"], "127.0.0.9", true],
  [["127.0.0.9"], "127.0.0.90", false],
  [["127.0.0.8/30"], "127.0.0.11", true],
  [["127.0.0.8/30"], "127.0.0.12", false],
  [["::ffff:127.0.0.9"], "127.0.0.9", true],
  [["::/0"], "127.0.0.9", false],
])("whitelist %j, peer %s", async (whitelist, peer, expected) => {
  expect(await allows(whitelist, peer)).toBe(expected);
});

describe("X-Forwarded-For", () => {
  test.each([
    ["127.0.0.3", "192.0.2.7", false],
    ["127.0.0.2", "192.0.2.7", true],
    ["127.0.0.2", "192.0.2.7, 198.51.100.1", false],
    ["127.0.0.2", "198.51.100.1, 192.0.2.7, 10.1.2.3", true],
    ["127.0.0.2", "192.0.2.7:5555", true],
    ["127.0.0.2", "[2001:db8::5]:443", true],
    ["127.0.0.2", "::ffff:192.0.2.7", true],
    ["127.0.0.2", "192.0.2.7, unknown", false],
  ])("from %s, saying %s", async (peer, header, expected) => {
    expect(await allows(["192.0.2.7", "2001:db8::/32"], peer, header)).toBe(expected);
  });

  test("an illegible entry does not pass as the proxy's own address", async () => {
    expect(await allows(["127.0.0.2"], "127.0.0.2", "nonsense")).toBe(false);
  });
});

test("an IPv4-mapped peer is IPv4", () => expect(cleanAddress("::ffff:127.0.0.1")).toBe("127.0.0.1"));

test("entries are stored in canonical form", async () => {
  const key = await server.root.key({
    ip_whitelist: [" 10.1.2.3/8 ", "2001:DB8:0::1", "::ffff:1.2.3.0/120", "10.0.0.0/8"],
  });
  expect(key.row.ip_whitelist).toEqual(["10.0.0.0/8", "2001:db8::1", "1.2.3.0/24"]);
});

test.each([
  "",
  "1",
  "010.0.0.1",
  "1.2.3.4/33",
  "1.2.3.4/",
  "example.com",
  "fe80::1%eth0",
  "::1/129",
  "1.2.3.4/8/8",
])("%j is no entry", async (entry) => {
  const reply = await server.root.post("/v1/api-keys", {
    name: "k",
    preset: "read_only",
    ip_whitelist: [entry],
  });
  expect(reply).toMatchObject(invalid("ip_whitelist"));
});

test("a whitelist has 256 entries at most", async () => {
  const entries = Array.from({ length: 257 }, (_, index) => `2001:db8::${index}`);
  await server.root.key({ ip_whitelist: entries.slice(1) });
  const reply = await server.root.post("/v1/api-keys", {
    name: "k",
    preset: "read_only",
    ip_whitelist: entries,
  });
  expect(reply).toMatchObject(invalid("ip_whitelist must have 256"));
});
