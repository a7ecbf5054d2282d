import { execFileSync } from "node:child_process";
import { afterEach, expect, test } from "vitest";
import { certificateId } from "../../../src/resources/ssl/acme-advice.js";
import { DAY, HOUR, MINUTE } from "../../../src/support/time.js";
import { newInstallation } from "../../helpers/nodes.js";
import { reservePort } from "../../helpers/ports.js";
import { useServer } from "../../helpers/server.js";
import { problem, useRelay } from "./support/acme-relay.js";
import { certificateCalls, PATIENCE } from "./support/orders.js";
import { usePebble } from "./support/pebble.js";

const pebble = usePebble({ domainBlocklist: ["blocked.test"] });
const relay = useRelay(pebble);
const server = useServer({ flags: () => relay.flags, lookup: pebble.lookup });
const { newDomain, ssl, call, addSubdomain, outcome, issue } = certificateCalls(server);

const limited = (detail, seconds) =>
  problem(429, "rateLimited", detail, { headers: { "retry-after": String(seconds) } });
/** Pebble turns down one nonce in twenty, and the order is then sent again. */
const orders = () => relay.orders().filter((names, index, all) => String(names) !== String(all[index - 1]));
const count = (start) => relay.requests.filter(({ path }) => path.startsWith(start)).length;
const waits = (domain, words) =>
  expect
    .poll(async () => (await ssl(domain)).order, PATIENCE)
    .toMatchObject({ status: "pending", error: expect.stringContaining(words) });
const chainOf = async ({ id }) =>
  (await server.sql("select full_chain from certificates where id = $1", [id]))[0].full_chain;

afterEach(async () => {
  for (const { id } of (await server.root.get("/v1/domains")).data)
    await server.root.delete(`/v1/domains/${id}`);
});

test("orders need no e-mail address, share one registration and one fetched nonce, and find it again", async () => {
  const domain = await newDomain();
  for (const action of ["issue", "renew"])
    expect((await issue(domain, action)).order.status).toBe("completed");
  const registrations = relay.requests.filter(({ path }) => path === "/sign-me-up");
  const firstOrder = relay.requests.find(({ names }) => names);
  expect([count("/nonce"), registrations.at(-1).at < firstOrder.at]).toEqual([1, true]);
  expect(firstOrder.headers["user-agent"]).toMatch(/^panelgate\/\d/);

  await server.restart();
  expect((await issue(domain, "renew")).order.status).toBe("completed");
  const lost = [problem(400, "accountDoesNotExist", "Unknown"), problem(400, "badNonce", "Stale")];
  relay.intercept = ({ names }) => names && lost.shift();
  expect([(await issue(domain, "renew")).order.status, lost]).toEqual(["completed", []]);
});

test("a name that the authority refuses is left out, in either way of saying so", async () => {
  const blocked = await issue(await newDomain({ name: "blocked.test" }));
  expect(blocked.order).toMatchObject({
    status: "failed",
    error: expect.stringMatching(/^blocked.test .*policy/),
  });

  // This Pebble crashes on the parent of a name that it blocks, so the relay refuses the subdomains.
  const domain = await newDomain();
  const barred = (await addSubdomain(domain, "barred", true)).full_name;
  const odd = (await addSubdomain(domain, "odd", true)).full_name;
  const subproblems = [{ detail: "Too odd", identifier: { type: "dns", value: odd } }];
  relay.intercept = ({ names = [] }) => {
    if (names.includes(odd)) return problem(400, "malformed", "Some were rejected", { subproblems });
    const detail = `Cannot issue for "${barred}": forbidden by policy`;
    return names.includes(barred) ? problem(400, "rejectedIdentifier", detail) : undefined;
  };
  const { names, order } = await issue(domain);
  expect([names.length, order.status, order.skipped_names]).toEqual([2, "completed", [barred, odd]]);
  expect(order.error).toMatch(/Too odd.*forbidden by policy/);
});

test("a domain that keeps failing stays under five failures an hour, however often it is asked for", async () => {
  const domain = await newDomain();
  await pebble.breakName(domain.domain);
  const placed = new Set();
  relay.intercept = async ({ names }, forward) => {
    const reply = names && (await forward());
    if (reply?.status === 201) placed.add(reply.headers.location);
    return reply;
  };
  for (let call = 0; call < 6; call++) expect((await issue(domain)).order.status).toBe("failed");
  expect([placed.size, (await ssl(domain)).order.error]).toEqual([3, expect.stringContaining("rests until")]);
  await pebble.mendName(domain.domain);
  server.advance(15 * MINUTE);
  expect((await issue(domain)).order.status).toBe("completed");
});

test("a 429 holds every order until its Retry-After, also after a restart", async () => {
  const [first, second] = [await newDomain(), await newDomain()];
  relay.intercept = ({ names }) => names && limited("too many new orders (300) from this account", 3 * 3600);
  await call(first, "issue");
  await waits(first, "too many new orders");
  Object.assign(relay, { requests: [], intercept: () => undefined });

  await server.restart();
  await call(second, "issue");
  await waits(second, "asks to wait until");
  const tries = async () =>
    (
      await server.sql(
        "select sum(attempts)::int as all from jobs where queue = 'certificate orders' and leased_until is null",
      )
    )[0].all;
  await expect.poll(tries, PATIENCE).toBe(2);
  server.advance(2 * HOUR);
  await expect.poll(tries, PATIENCE).toBe(4);
  expect(relay.requests).toEqual([]);

  server.advance(HOUR + MINUTE);
  for (const domain of [first, second]) expect((await outcome(domain)).order.status).toBe("completed");
});

test("a hold that one node was asked for binds another", async () => {
  const site = await newInstallation();
  const startNode = async () => site.start({ ...relay.flags, acmePort: `${await reservePort()}` });
  const nodes = [await startNode(), await startNode()];
  relay.intercept = () => limited("Slow down", 3600);
  for (const node of nodes) {
    const calls = certificateCalls(node);
    const domain = await calls.newDomain();
    await calls.call(domain, "issue");
    await expect.poll(async () => (await calls.ssl(domain)).order.error, PATIENCE).toContain("Slow down");
  }
  expect(relay.requests).toHaveLength(1);
});

test("a limit on one customer's names holds nobody else", async () => {
  const [spent, paused, other] = [await newDomain(), await newDomain(), await newDomain()];
  const www = `www.${paused.domain}`;
  relay.intercept = ({ names = [] }) => {
    if (names.includes(spent.domain))
      return limited("too many certificates (5) already issued for this exact set of identifiers", 34 * 3600);
    const detail = `Your account is temporarily prevented from requesting certificates for ${www} and possibly others. Please visit: https://ca.example/unpause?jwt=secret`;
    return names.includes(www) ? problem(429, "rateLimited", detail) : undefined;
  };
  await call(spent, "issue");
  await waits(spent, "exact set");
  const { order } = await issue(paused);
  expect([order.status, order.skipped_names]).toEqual(["completed", [www]]);
  expect(order.error).toMatch(/ca\.example\/unpause$/);
  expect((await issue(other)).order.status).toBe("completed");

  relay.intercept = () => undefined;
  server.advance(35 * HOUR);
  expect((await outcome(spent)).order.status).toBe("completed");
  expect(relay.orders().filter((names) => names.includes(www))).toHaveLength(1);
});

test("polls keep to Retry-After, and a certificate that was issued is fetched after a fault, not ordered again", async () => {
  const domain = await newDomain();
  let finalized;
  relay.intercept = async ({ path }, forward) => {
    if (path.startsWith("/certZ")) return { status: 503, headers: { "retry-after": "600" }, body: "<html>" };
    if (!path.startsWith("/finalize")) return undefined;
    const { status, headers, body } = await forward();
    if (status !== 200) return { status, headers, body };
    finalized = performance.now();
    return { status, headers: { ...headers, "retry-after": "2" }, body: { ...body, status: "processing" } };
  };
  await call(domain, "issue");
  await waits(domain, "status 503");
  expect(relay.requests.find(({ at }) => at > finalized).at - finalized).toBeGreaterThan(1900);

  Object.assign(relay, { requests: [], intercept: () => undefined });
  await server.restart();
  server.advance(11 * MINUTE);
  expect([(await outcome(domain)).has_ssl, orders()]).toEqual([true, []]);
  expect(await server.sql("select from acme_receipts union all select from acme_challenges")).toEqual([]);
});

test("renewal follows the authority's window, and names the certificate that it replaces", async () => {
  const domain = await newDomain();
  const within = (start) => [server.now() + start, server.now() + start + HOUR];
  let window = within(20 * DAY);
  relay.advise = () => window;
  const first = await issue(domain);
  expect(Date.parse(first.renews_at)).toBeGreaterThanOrEqual(window[0]);
  expect(Date.parse(first.renews_at)).toBeLessThan(window[1]);

  const chain = await chainOf(first);
  const id = certificateId({ renewalInfo: "any" }, chain);
  const text = execFileSync("openssl", ["x509", "-noout", "-serial", "-ext", "authorityKeyIdentifier"], {
    input: chain,
  });
  const [keyId, serial] = id.split(".").map((part) => Buffer.from(part, "base64url").toString("hex"));
  expect(text.toString().replaceAll(":", "").toLowerCase()).toMatch(
    new RegExp(`serial=${serial.replace(/^00/, "")}\\s.*${keyId}`, "s"),
  );
  expect(count(`/advice/${id}`)).toBe(1);

  // A window that ends before it starts is no advice.
  window = within(DAY).reverse();
  const asksAt = async () => (await server.sql("select advice_at from certificates"))[0].advice_at.getTime();
  server.advance(2 * HOUR + MINUTE);
  await expect.poll(asksAt, PATIENCE).toBeGreaterThan(server.now() + 5 * HOUR);
  expect([(await ssl(domain)).renews_at, count("/advice")]).toEqual([first.renews_at, 2]);

  // As before a revocation. The authority then finds that another order has claimed the certificate.
  window = within(-2 * HOUR);
  relay.intercept = ({ payload }) => payload?.replaces && problem(409, "alreadyReplaced", "Replaced");
  server.advance(7 * HOUR);
  await expect.poll(asksAt, PATIENCE).toBeGreaterThan(server.now());
  server.advance(2 * MINUTE);
  const second = await outcome(domain, first);
  expect([second.order.status, second.fingerprint === first.fingerprint]).toEqual(["completed", false]);
  expect(
    relay.requests.filter(({ payload }) => payload?.replaces).map(({ payload }) => payload.replaces),
  ).toEqual([id]);
  // A window that stays in the past does not renew without end.
  expect(Date.parse(second.renews_at) - server.now()).toBeGreaterThan(50 * MINUTE);
});

test("a name that does not resolve costs one order, and is taken up as soon as it does", async () => {
  const domain = await newDomain();
  const www = `www.${domain.domain}`;
  await pebble.breakName(www);
  const first = await issue(domain);
  expect(orders()).toEqual([[domain.domain, www], [domain.domain]]);

  relay.requests = [];
  for (const _ of [1, 2, 3]) {
    expect(await issue(domain)).toMatchObject({
      fingerprint: first.fingerprint,
      order: { status: "completed", skipped_names: [www] },
    });
  }
  expect(relay.requests).toEqual([]);

  // Nor does a new subdomain that fails cost a second certificate for the same names.
  const before = await ssl(domain);
  await pebble.breakName(`shop.${domain.domain}`);
  await addSubdomain(domain, "shop", true);
  server.advance(2 * MINUTE);
  const same = await outcome(domain, before);
  expect([same.fingerprint, same.renews_at, count("/finalize")]).toEqual([
    first.fingerprint,
    first.renews_at,
    0,
  ]);

  relay.requests = [];
  server.advance(61 * DAY);
  expect((await outcome(domain, same)).fingerprint).not.toBe(first.fingerprint);
  expect(orders()).toEqual([[domain.domain]]);

  expect((await issue(domain)).order.skipped_names).toContain(www);
  await pebble.mendName(www);
  expect((await issue(domain)).names).toContain(www);
});
