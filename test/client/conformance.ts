// What every SDK must do. Each language has a driver that makes one call with its generated stubs.
import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { unique } from "../helpers/api.js";
import { inCheckout } from "../helpers/programs.js";
import { useReceiver } from "../helpers/webhook-receiver.js";
import { relayTo } from "./relay.js";

export const SIGNING = JSON.parse(readFileSync(inCheckout("test/signing-vectors.json"), "utf8"));

const ME = { rpc: "Key.GetCurrentKey", request: {} };
const DOWNLOAD = { rpc: "File.DownloadFile", request: { path: "large.txt" } };
const CONTENT = randomBytes(450_000).toString("base64");
const newDomain = () => ({ rpc: "Domain.CreateDomain", request: { name: `${unique("d")}.com` } });
const nonces = ({ attempts }) => new Set(attempts.map(({ headers }) => headers["x-nonce"])).size;
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const contentOf = ({ replies }) =>
  Buffer.concat(replies.map(({ download }) => Buffer.from(download.data ?? "", "base64")));
const digestOf = (result) => sha256(contentOf(result));
const isCompressed = ({ headers, body }) => headers["content-encoding"] === "gzip" || body[0] === 1;

export const variablesFor = (server, key) => ({
  PANELGATE_URL: server.url,
  PANELGATE_API_KEY: key.apiKey,
  PANELGATE_API_SECRET: key.apiSecret,
  PANELGATE_CA_FILE: join(server.dataDir, "tls.crt"),
});

/** A new account's key, whose 1,001 domains make a list of more than 4 MiB. */
export async function ownerOfLargeList(server) {
  const key = await server.root.tenant();
  await server.sql(
    `insert into domains (environment, user_id, domain_name, document_root, suspension_reason)
     select 'live', $1, $2 || n || '.com', '/', repeat('x', 4200) from generate_series(1, 1001) n`,
    [key.owner.id, unique("d")],
  );
  return key;
}

/**
 * `drive(order, variables)` takes `{rpc, request, idempotencyKey, timeoutMs, gzip, retries, maxRetryWaitMs}`
 * and resolves to `{replies, error: {code, reason, field, message}}`, with messages as protobuf's JSON.
 * With `pages` in the order, the replies are those of the SDK's iterator over a list. With `warned`, the
 * request gets the unknown field 99, and the outcome has the header x-warnings as `warnings`.
 */
export function testCalls(server, drive) {
  const receiver = useReceiver();
  let tenant;
  let key;
  const call = (order, { url = server.url } = {}, as = key) =>
    drive(order, { ...variablesFor(server, as), PANELGATE_URL: url });

  beforeAll(async () => {
    tenant = await server.root.tenant();
    await tenant.put("/v1/files/content", { path: "large.txt", content: CONTENT });
    // This key refuses classic signatures.
    key = await tenant.key({ require_nonce: true });
  });

  /** A key whose next call is told to wait. The server's clock moves only as `relay` sees time pass. */
  async function spentKey(seconds) {
    const spent = await server.root.key({ rate_limit_tier: "starter", user_id: tenant.owner.id });
    server.freeze();
    onTestFinished(() => server.advance(Date.now() - server.now()));
    for (let count = 0; count < 60; count++) await spent.get("/v1/me");
    server.advance(60_100 - seconds * 1000);
    let last;
    const relay = await relayTo(server, {
      before() {
        server.advance(Date.now() - (last ?? Date.now()));
        last = Date.now();
      },
    });
    return { relay, call: (order) => call(order, relay, spent) };
  }

  test("a refusal has its code, its reason and its field, and is not retried", async () => {
    const relay = await relayTo(server);
    const order = { rpc: "Domain.CreateDomain", request: { name: "no name" }, idempotencyKey: "once" };
    expect((await call(order, relay)).error).toMatchObject({
      code: 3,
      reason: "INVALID_FIELD",
      field: "name",
    });
    expect(relay.attempts).toHaveLength(1);
  });

  test("the address may have the prefix, and an empty message may be compressed", async () => {
    const result = await call({ ...ME, gzip: true }, { url: ` ${server.url}/api/external/\r\n` });
    expect(result).toMatchObject({ replies: [{ username: tenant.owner.username }] });
  });

  test.each([false, true])("a map is sent as it was signed, with gzip %s", async (gzip) => {
    const { id } = (await receiver.subscribe(tenant, ["plan.deleted"])).row;
    const data = Object.fromEntries(Array.from({ length: 40 }, () => [unique("ü"), "₹".repeat(20)]));
    const relay = await relayTo(server);
    const result = await call({ rpc: "Webhook.TestWebhook", request: { id, data }, gzip }, relay);
    expect(result).toMatchObject({ replies: [{ delivery: { payload: { data } } }] });
    expect(relay.attempts.map(isCompressed)).toEqual([gzip]);
  });

  test("a server stream arrives whole, after a compressed request", async () => {
    const relay = await relayTo(server);
    const result = await call(
      { ...DOWNLOAD, request: { path: `${"./".repeat(600)}large.txt` }, gzip: true },
      relay,
    );
    expect([result.error, digestOf(result)]).toEqual([undefined, sha256(CONTENT)]);
    expect(result.replies.length).toBeGreaterThan(1);
    expect(relay.attempts.map(isCompressed)).toEqual([true]);
  });

  test("a stream's refusal has its reason", async () => {
    const { error } = await call({ ...DOWNLOAD, request: { path: "absent.txt" } });
    expect(error).toMatchObject({ code: 5, reason: "NOT_FOUND" });
  });

  test("a read waits out Retry-After, and is signed anew", async () => {
    const { relay, call } = await spentKey(1);
    expect(await call(ME)).toMatchObject({ replies: [{ username: tenant.owner.username }] });
    expect([relay.attempts.length, nonces(relay)]).toEqual([2, 2]);
  });

  test("a stream is retried after a lost connection and after a rate limit", async () => {
    const lossy = await relayTo(server, { loses: (count) => count === 1 });
    expect(digestOf(await call(DOWNLOAD, lossy))).toBe(sha256(CONTENT));
    const limited = await spentKey(1);
    expect(digestOf(await limited.call(DOWNLOAD))).toBe(sha256(CONTENT));
    expect([nonces(lossy), nonces(limited.relay)]).toEqual([2, 2]);
  });

  test("a stream that breaks midway fails, and repeats nothing", async () => {
    const relay = await relayTo(server, { loses: () => "midway" });
    const { replies, error } = await call(DOWNLOAD, relay);
    const received = String(contentOf({ replies }));
    expect([error?.code, received.length > 0, CONTENT.startsWith(received)]).toEqual([14, true, true]);
  });

  test("a rate limit is reported at once when waiting is not allowed", async () => {
    const { relay, call } = await spentKey(20);
    const orders = [
      { ...ME, maxRetryWaitMs: 5000 },
      { ...ME, timeoutMs: 10_000 },
      { ...ME, retries: 0 },
      newDomain(),
    ];
    for (const order of orders) {
      expect((await call(order)).error).toMatchObject({ code: 8, reason: "RATE_LIMIT_EXCEEDED" });
    }
    expect(relay.attempts).toHaveLength(orders.length);
  });

  test("a write whose reply is lost is sent again under its idempotency key, and runs once", async () => {
    const relay = await relayTo(server, { loses: (count) => count === 1 });
    const order = { ...newDomain(), idempotencyKey: unique("order-") };
    expect(await call(order, relay)).toMatchObject({
      replies: [{ domain: { domainName: order.request.name } }],
    });
    expect(relay.attempts.map(({ headers }) => headers["idempotency-key"])).toEqual(
      Array(2).fill(order.idempotencyKey),
    );
    expect(nonces(relay)).toBe(2);
  });

  test("a read whose reply breaks midway is sent again", async () => {
    const relay = await relayTo(server, { loses: (count) => count === 1 && "midway" });
    expect(await call(ME, relay)).toMatchObject({ replies: [{ username: tenant.owner.username }] });
    expect(nonces(relay)).toBe(2);
  });

  test("a write with no idempotency key is sent once", async () => {
    const relay = await relayTo(server, { loses: () => true });
    expect((await call(newDomain(), relay)).error).toMatchObject({ code: 14, reason: "" });
    expect(relay.attempts).toHaveLength(1);
  });

  test.each([true, "reset"])("retries come to an end, after the loss %s", async (loss) => {
    const relay = await relayTo(server, { loses: () => loss });
    expect((await call({ ...ME, retries: 1 }, relay)).error).toMatchObject({ code: 14, reason: "" });
    expect(relay.attempts).toHaveLength(2);
  });

  test("a list is read page by page, with the request's filter, until a page fails", async () => {
    const { id: userId } = await server.root.account();
    const names = [];
    for (let count = 0; count < 5; count++)
      names.push((await server.root.domain({ user_id: userId })).domain);
    await tenant.domain();
    const order = { rpc: "Domain.ListDomains", request: { userId, paging: { limit: 2 } }, pages: true };
    const namesIn = ({ replies }) => replies.map(({ domains }) => domains.map(({ domain }) => domain));

    const whole = await call(order, server, server.root);
    expect([whole.error, namesIn(whole)]).toEqual([
      undefined,
      [0, 2, 4].map((at) => names.slice(at, at + 2)),
    ]);

    const relay = await relayTo(server, { loses: (count) => count === 2 });
    const request = { userId, paging: { limit: 1, cursor: whole.replies[0].nextCursor } };
    const broken = await call({ ...order, request, retries: 0 }, relay, server.root);
    expect([broken.error?.code, namesIn(broken)]).toEqual([14, [[names[2]]]]);
  });

  test("a list of more than 4 MiB arrives whole, or in pages of 1,000", async () => {
    const owner = await ownerOfLargeList(server);
    const order = { rpc: "Domain.ListDomains", request: {} };
    const { replies, error } = await call(order, server, owner);
    expect(error).toBeUndefined();
    const reasons = replies[0].domains.map(({ suspensionReason }) => suspensionReason);
    expect(reasons.join("").length).toBeGreaterThan(4 * 1024 * 1024);

    const paged = await call({ ...order, pages: true }, server, owner);
    expect(paged.replies.map(({ domains }) => domains.length)).toEqual([1000, 1]);
  });

  test("a reply's warnings reach the caller, after a retry too", async () => {
    const relay = await relayTo(server, { loses: (count) => count === 1 && "midway" });
    const { warnings } = await call({ ...ME, warned: true }, relay);
    expect(JSON.parse(warnings)).toEqual([expect.stringContaining("99")]);
  });

  test("a wrong secret keeps its reason", async () => {
    const { error } = await call(ME, server, { ...key, apiSecret: SIGNING.secret });
    expect(error).toMatchObject({ code: 16, reason: "INVALID_SIGNATURE" });
  });
}
