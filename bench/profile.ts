import { readFileSync } from "node:fs";
import type { Profiler } from "node:inspector";
import { dirname, join } from "node:path";
import { h2load } from "./load/h2load.js";
import { classicHeaders, launchPanelgate, type Panelgate, withDataDir } from "./processes.js";
import { GRPC, signedRpc } from "./rpc.js";
import { printTable } from "./statistics.js";
import { prepareWork, type Signer } from "./work.js";

const SECONDS = 4;

/** The first that matches a function's file, or else its name. */
const PARTS: Readonly<Record<string, RegExp>> = {
  "The database driver": /node_modules\/(pg|postgres|kysely)|\/dist\/src\/core\/db\//,
  "Panelgate's own code": /\/dist\/(src|gen)\//,
  "Connect and protobuf": /node_modules\/@(connectrpc|bufbuild)\//,
  "Fetch's Headers and AbortController":
    /^node:internal\/(deps\/undici|abort_controller|event_target|per_context\/domexception)/,
  "HMAC and hashes": /^node:(internal\/)?crypto/,
  "Garbage collection": /^\(garbage collector\)/,
  "Node's HTTP, TLS and event loop": /^node:(?!buffer|internal\/buffer)|^\(program\)/,
};

async function callsTo(server: Panelgate): Promise<Record<string, Signer>> {
  const work = await prepareWork(server);
  return {
    "REST, /v1/me": (key) => ({ http: "1.1", path: "/v1/me", headers: classicHeaders(key, "GET", "/v1/me") }),
    "gRPC, the same": (key) => signedRpc(key, GRPC),
    "REST, one": work.restOne,
    "gRPC, one": work.grpcOne,
    "REST, list": work.restList,
    "gRPC, list": work.grpcList,
    "REST, create": work.createKey,
  };
}

const nowMicros = (): number => Number(process.hrtime.bigint() / 1000n);

/** The part of each sample in a period. A built-in or Buffer's counts as its caller's, and idle time not at all. */
function partsOfSamples(profile: Profiler.Profile, from: number, to: number): string[] {
  const partOf = new Map<number, string | undefined>();
  // Callers come before the functions that they call.
  for (const { id, callFrame, children = [] } of profile.nodes) {
    const place = callFrame.url || callFrame.functionName;
    const part = Object.keys(PARTS).find((name) => PARTS[name]?.test(place)) ?? partOf.get(id);
    for (const each of [id, ...children]) partOf.set(each, part);
  }
  let time = profile.startTime;
  return (profile.samples ?? []).flatMap((id, index) => {
    time += profile.timeDeltas?.[index] ?? 0;
    return time >= from && time < to ? (partOf.get(id) ?? []) : [];
  });
}

/** The part of each sample, by the call. */
function sample(): Promise<Map<string, string[]>> {
  return withDataDir(async (dataDir) => {
    const folder = dirname(dataDir);
    const flags = ["--cpu-prof", `--cpu-prof-dir=${folder}`, "--cpu-prof-name=profile"];
    const server = await launchPanelgate(dataDir, [], flags);
    const periods: { name: string; from: number; to: number }[] = [];
    try {
      for (const [name, sign] of Object.entries(await callsTo(server))) {
        const load = (): Promise<number> => h2load(server.url, sign(server), SECONDS).then(nowMicros);
        // The first load only warms it up.
        periods.push({ name, from: await load(), to: await load() });
      }
    } finally {
      await server.stop();
    }
    const taken = JSON.parse(readFileSync(join(folder, "profile"), "utf8"));
    return new Map(periods.map(({ name, from, to }) => [name, partsOfSamples(taken, from, to)]));
  });
}

/** Where the main thread's time goes under load, by V8's sampling profiler. */
export async function profile(): Promise<void> {
  const byCall = await sample();
  const columns = [...byCall.values()];
  const shareOf = (part: string, samples: string[]): string =>
    `${((100 * samples.filter((each) => each === part).length) / samples.length).toFixed(0)}%`;
  printTable("Processor time of a call", [
    ["", ...byCall.keys()],
    ...Object.keys(PARTS).map((part) => [part, ...columns.map((samples) => shareOf(part, samples))]),
  ]);
}
