import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { type ClientHttp2Session, connect } from "node:http2";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { type Credentials, NO_BODY } from "../src/signing/signature.js";
import { addCustomers, addKeys, addReseller, query, settle } from "./database.js";
import { call, certificateOf, classicHeaders, type Panelgate, withPanelgate } from "./processes.js";
import { percentile, printTable } from "./statistics.js";

const IN_FLIGHT = 100;
const TARGET = 5;
const CHEAP = { calls: 500, everyMs: 10 };
const COSTLY_CALLS = 8;
const password = "correct horse";

interface Reply {
  /** 0 if none came. */
  readonly status: number;
  readonly retryAfter: number;
  readonly ms: number;
}

type Request = readonly [method: string, path: string, json?: object];

interface Flood {
  readonly name: string;
  readonly keys: readonly Credentials[];
  request(caller: number): Request;
}

const open = (server: Panelgate): ClientHttp2Session => connect(server.url, { ca: certificateOf(server) });

function send(session: ClientHttp2Session, key: Credentials, [method, path, json]: Request): Promise<Reply> {
  const body = json ? Buffer.from(JSON.stringify(json)) : NO_BODY;
  const started = performance.now();
  // With a deadline, a write too is dropped when its flood ends.
  const headers = {
    ":method": method,
    ":path": path,
    "content-type": "application/json",
    "connect-timeout-ms": 60_000,
  };
  const stream = session.request(
    { ...headers, ...classicHeaders(key, method, path, body) },
    { endStream: !json },
  );
  let [status, retryAfter] = [0, 0];
  stream.on(
    "response",
    (reply) => ([status, retryAfter] = [Number(reply[":status"]), Number(reply["retry-after"] ?? 0)]),
  );
  if (json) stream.end(body);
  stream.on("error", () => {}).resume();
  return new Promise((resolve) =>
    stream.on("close", () => resolve({ status, retryAfter, ms: performance.now() - started })),
  );
}

/** Each caller calls again at once, or after a second if it was refused. Returns what ends it and gives the replies. */
function startFlood(server: Panelgate, { keys, request }: Flood): () => Promise<Reply[]> {
  const session = open(server);
  const replies: Reply[] = [];
  const callers = Array.from({ length: IN_FLIGHT }, async (_, caller) => {
    while (!session.destroyed) {
      const reply = await send(session, keys[caller % keys.length] as Credentials, request(caller));
      if (!session.destroyed) replies.push(reply);
      if (reply.status >= 400) await sleep(1000);
    }
  });
  return async () => {
    session.destroy();
    await Promise.all(callers);
    return replies;
  };
}

/** The cheap calls leave on time whether or not the last has returned, so that a stall counts in full. */
async function visit(session: ClientHttp2Session, key: Credentials, id: string) {
  const sent: Promise<Reply>[] = [];
  while (sent.length < CHEAP.calls) {
    sent.push(send(session, key, ["GET", "/v1/domains"]));
    await sleep(CHEAP.everyMs);
  }
  const [cheap, costly] = [await Promise.all(sent), [] as Reply[]];
  while (costly.length < COSTLY_CALLS)
    costly.push(await send(session, key, ["POST", `/v1/accounts/${id}/change-password`, { password }]));
  const p99 = (replies: Reply[]): number =>
    percentile(
      replies.map(({ ms }) => ms),
      0.99,
    );
  const errors = [...cheap, ...costly].filter(({ status }) => status !== 200).length;
  return { cheap: p99(cheap), costly: p99(costly), errors };
}

async function addCustomer(root: Panelgate, username: string) {
  const account = { username, email: `${username}@example.org`, password };
  const { id } = JSON.parse(await call(root, "POST", "/v1/accounts", account)).data;
  await call(root, "POST", "/v1/domains", { name: `${username}.example.org`, user_id: id });
  return { id: id as string, keys: await addKeys(root, 1, "enterprise", username) };
}

async function prepareFloods(root: Panelgate): Promise<Flood[]> {
  const { id, keys } = await addCustomer(root, "flooder");
  const site = "flooder.example.org/public_html";
  const folder = join(root.dataDir, "homes/live", id, site);
  mkdirSync(folder, { recursive: true });
  for (let file = 0; file < 2000; file++)
    writeFileSync(join(folder, `${file}.txt`), randomBytes(2048).toString("hex"));
  await addReseller(root);
  await addCustomers(root, 1, 10_000);
  await query(
    root,
    "create function slowly() returns trigger language plpgsql as 'begin perform pg_sleep(0.05); return new; end'",
  );
  await query(
    root,
    "create trigger slowly before update of full_name on accounts for each row execute function slowly()",
  );
  await settle(root);
  const resellerKeys = await addKeys(root, 1, "enterprise", "reseller");
  return [
    {
      name: "Passwords, on ten starter keys",
      keys: await addKeys(root, 10, "starter", "flooder"),
      request: () => ["POST", `/v1/accounts/${id}/change-password`, { password }],
    },
    {
      name: "One row, locked for 50 ms each",
      keys,
      request: () => ["PATCH", `/v1/accounts/${id}`, { full_name: randomBytes(4).toString("hex") }],
    },
    { name: "Measuring 2,000 files", keys, request: () => ["GET", `/v1/accounts/${id}/disk-usage`] },
    {
      name: "Archives of them",
      keys,
      request: (caller) => [
        "POST",
        "/v1/files/compress",
        { source_paths: [site], archive_path: `${caller}.tar.gz`, overwrite: true },
      ],
    },
    { name: "Whole lists of 10,000", keys: resellerKeys, request: () => ["GET", "/v1/domains"] },
    {
      name: "The same, on Connect with JSON",
      keys: resellerKeys,
      request: () => ["POST", "/panelgate.v1.DomainService/ListDomains", {}],
    },
    // Last, since its jobs outlast it.
    { name: "Backups", keys, request: () => ["POST", "/v1/backups", {}] },
  ];
}

function tally(replies: readonly Reply[]): string {
  const counts = new Map<string, number>();
  for (const { status, retryAfter } of replies) {
    const name = status === 429 && !retryAfter ? "429 WITHOUT Retry-After" : String(status);
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  return [...counts]
    .sort()
    .map(([name, count]) => `${count} × ${name}`)
    .join(", ");
}

/** A neighbour's calls while one account keeps 100 costly ones in flight. */
export function fairness(): Promise<void> {
  return withPanelgate(async (root) => {
    const floods = await prepareFloods(root);
    const { id, keys } = await addCustomer(root, "neighbour");
    const [session, key] = [open(root), keys[0] as Credentials];
    for (let warm = 0; warm < 500; warm++) await send(session, key, ["GET", "/v1/domains"]);
    const quiet = await visit(session, key, id);
    const rows = [
      ["", "a short list", "", "a new password", "errors", `target ${TARGET} times`, "the flood's replies"],
      ["Quiet", quiet.cheap.toFixed(1), "", quiet.costly.toFixed(0), String(quiet.errors)],
    ];
    for (const flood of floods) {
      const stop = startFlood(root, flood);
      await sleep(1000);
      const { cheap, costly, errors } = await visit(session, key, id);
      rows.push([
        flood.name,
        cheap.toFixed(1),
        `${(cheap / quiet.cheap).toFixed(1)} times`,
        `${costly.toFixed(0)}, ${(costly / quiet.costly).toFixed(1)} times`,
        String(errors),
        cheap <= TARGET * quiet.cheap && errors === 0 ? "met" : "MISSED",
        tally(await stop()),
      ]);
    }
    session.close();
    printTable(`A neighbour's p99 in ms, while one account has ${IN_FLIGHT} calls in flight`, rows);
  });
}
