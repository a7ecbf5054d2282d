import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:https";
import { buffer } from "node:stream/consumers";
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { MIB } from "../src/contract/limits.js";
import { addCustomers, addReseller, settle } from "./database.js";
import {
  call,
  certificateOf,
  classicHeaders,
  cpuSeconds,
  millisecondsFor,
  type Panelgate,
  withPanelgate,
} from "./processes.js";
import { median, printTable, ratios, under, withSpread } from "./statistics.js";

const [WARM_UPS, ROUNDS] = [2, 9];
const INFLATERS: Record<string, (bytes: Buffer) => Buffer> = { gzip: gunzipSync, br: brotliDecompressSync };

interface Case {
  readonly rpc: string;
  readonly type: string;
  readonly message: Buffer;
  /** A shorter reply is a refusal. */
  readonly leastBytes: number;
}

/** One Connect call, up to the inflated reply. Resolves to the bytes that travelled. */
async function fetchOffering(server: Panelgate, each: Case, offer: string): Promise<number> {
  const { type, message } = each;
  const path = `/panelgate.v1.${each.rpc}`;
  const headers = {
    ...classicHeaders(server, "POST", path, message),
    "content-type": `application/${type}`,
    "accept-encoding": offer,
    "connect-accept-encoding": offer,
  };
  const outgoing = request(server.url + path, { method: "POST", ca: certificateOf(server), headers });
  if (type.startsWith("connect")) outgoing.write(Buffer.from([0, 0, 0, 0, message.length]));
  const [response] = await once(outgoing.end(message), "response");
  const sent = await buffer(response);
  const reply = INFLATERS[response.headers["content-encoding"]]?.(sent) ?? sent;
  if (reply.length < each.leastBytes) throw new Error(`${path}: ${reply}`);
  return sent.length;
}

async function compare(server: Panelgate, name: string, each: Case): Promise<string[][]> {
  const offers = ["identity", "gzip", "br"].map((offer) => ({
    offer,
    times: [] as number[],
    bytes: 0,
    seconds: 0,
  }));
  for (let round = -WARM_UPS; round < ROUNDS; round++)
    for (const one of offers) {
      const before = cpuSeconds(server.pid);
      const time = await millisecondsFor(
        async () => (one.bytes = await fetchOffering(server, each, one.offer)),
      );
      if (round < 0) continue;
      one.times.push(time);
      one.seconds += cpuSeconds(server.pid) - before;
    }
  return offers.map(({ offer, times, bytes, seconds }, index) => {
    const costs = ratios(times, offers[0]?.times ?? []);
    const measured = [
      `${name}, ${offer}`,
      (bytes / 1000).toFixed(0),
      ((seconds * 1000) / ROUNDS).toFixed(0),
      median(times).toFixed(1),
    ];
    return index === 0 ? measured : [...measured, withSpread(costs, 2), under(costs, 1.5)];
  });
}

/** What it costs a client to offer compression, on loopback, where compression can gain nothing. */
export function compression(): Promise<void> {
  return withPanelgate(async (server) => {
    await addReseller(server);
    const rows = [["", "kB", "server's processor ms", "ms", "over identity"]];
    let count = 0;
    for (const wanted of [1000, 20_000]) {
      await addCustomers(server, count + 1, wanted);
      await settle(server);
      count = wanted;
      for (const type of ["json", "proto"]) {
        const message = Buffer.from(type === "json" ? "{}" : "");
        const list = { rpc: "DomainService/ListDomains", type, message, leastBytes: 100 * count };
        rows.push(...(await compare(server, `${count} domains, ${type}`, list)));
      }
    }

    const content = randomBytes(6 * MIB).toString("base64");
    await call(server, "PUT", "/v1/files/content", { path: "file", content });
    // Field 2, the path.
    const file = { message: Buffer.from("\x12\x04file"), leastBytes: content.length };
    const download = { ...file, rpc: "FileService/DownloadFile", type: "connect+proto" };
    rows.push(...(await compare(server, "a download", download)));
    const text = { ...file, rpc: "FileService/GetFileContent", type: "proto" };
    rows.push(...(await compare(server, "a file's content", text)));
    printTable("Offering compression to Connect", rows);
  });
}
