import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { request } from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { credentialsFileIn, readCredentialsFile } from "../src/client/credentials-file.js";
import { type Credentials, NO_BODY, sign } from "../src/signing/signature.js";

export interface Running {
  readonly url: string;
  readonly pid: number;
  readonly readyMs: number;
  stop(): Promise<unknown>;
}

/** Starts a Node program that prints "ready at <url>". */
export async function launch(args: string[], env: Record<string, string> = {}): Promise<Running> {
  const started = performance.now();
  const child = spawn(process.execPath, args, {
    env: { PATH: process.env.PATH, ...env },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const ended = once(child, "exit");
  const url = await new Promise<string>((resolve, reject) => {
    child.stdout.on("data", (chunk) => {
      const found = /ready at (\S+)/.exec(String(chunk))?.[1];
      if (found) resolve(found.replace("localhost", "127.0.0.1"));
    });
    ended.then(() => reject(new Error(`${args.join(" ")} ended before it was ready`)));
  });
  const stop = (): Promise<unknown> => {
    child.kill();
    return ended;
  };
  return { url, pid: child.pid as number, readyMs: performance.now() - started, stop };
}

export interface Panelgate extends Running, Credentials {
  readonly dataDir: string;
}

export async function launchPanelgate(
  dataDir: string,
  flags: string[] = [],
  nodeFlags: string[] = [],
): Promise<Panelgate> {
  const serve = ["dist/src/cli/main.js", "serve", `--data-dir=${dataDir}`, "--port=0"];
  const running = await launch([...nodeFlags, ...serve, ...flags]);
  const { PANELGATE_API_KEY = "", PANELGATE_API_SECRET = "" } = await readCredentialsFile(
    credentialsFileIn(dataDir),
  );
  return { ...running, dataDir, apiKey: PANELGATE_API_KEY, apiSecret: PANELGATE_API_SECRET };
}

/** Runs `work` with a new data folder, under /tmp so that the database's user can reach it. */
export async function withDataDir<Result>(work: (dataDir: string) => Promise<Result>): Promise<Result> {
  const scratch = mkdtempSync("/tmp/panelgate-bench-");
  chmodSync(scratch, 0o755);
  return work(join(scratch, "data")).finally(() => rmSync(scratch, { recursive: true, force: true }));
}

/** Runs `work` against a new installation with its embedded database. */
export function withPanelgate<Result>(
  work: (server: Panelgate) => Promise<Result>,
  ...flags: string[]
): Promise<Result> {
  return withDataDir(async (dataDir) => {
    const server = await launchPanelgate(dataDir, flags);
    return work(server).finally(server.stop);
  });
}

/** The classic form, whose signature a load generator can repeat. */
export function classicHeaders(
  key: Credentials,
  method: string,
  path: string,
  body = NO_BODY,
): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  return {
    "x-api-key": key.apiKey,
    "x-timestamp": timestamp,
    "x-signature": sign(key.apiSecret, { method, path, timestamp, body }),
  };
}

export const certificateOf = ({ dataDir }: Panelgate): Buffer => readFileSync(join(dataDir, "tls.crt"));

/** One signed REST call. Resolves to the reply's text, and rejects unless it is a success. */
export async function call(server: Panelgate, method: string, path: string, json?: object): Promise<string> {
  const body = json ? Buffer.from(JSON.stringify(json)) : NO_BODY;
  const outgoing = request(server.url + path, {
    method,
    ca: certificateOf(server),
    headers: classicHeaders(server, method, path, body),
  });
  const [response] = await once(outgoing.end(body), "response");
  const reply = await text(response);
  if (response.statusCode >= 300) throw new Error(`${method} ${path}: ${reply}`);
  return reply;
}

export async function read<Data>(server: Panelgate, path: string): Promise<Data> {
  return JSON.parse(await call(server, "GET", path)).data;
}

export async function millisecondsFor(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** The fields that follow the name in a process's `stat`; none if it has ended. */
function statOf(pid: number | string): number[] {
  try {
    return readFileSync(`/proc/${pid}/stat`, "utf8").replace(/.*\) /, "").split(" ").map(Number);
  } catch {
    return [];
  }
}

const secondsOf = (ticks: number[]): number => ticks.reduce((sum, each) => sum + each, 0) / 100;

/** Of all the process's threads, in the kernel's ticks of 10 ms. */
export const cpuSeconds = (pid: number): number => secondsOf(statOf(pid).slice(11, 13));

/** With its children, those that have ended included. */
export function familyCpuSeconds(pid: number): number {
  const pids = readdirSync("/proc").filter((name) => /^\d+$/.test(name));
  const children = pids.map(statOf).filter(([, parent]) => parent === pid);
  return secondsOf([statOf(pid), ...children].flatMap((stat) => stat.slice(11, 15)));
}

/** The machine's processor time so far, and how much of it a hypervisor gave to others. */
export function machineTicks(): { all: number; stolen: number } {
  const ticks = readFileSync("/proc/stat", "utf8").split(/\s+/).slice(1, 9).map(Number);
  return { all: ticks.reduce((sum, each) => sum + each), stolen: ticks[7] ?? 0 };
}

export function residentMegabytes(pid: number, field: "VmRSS" | "VmHWM" = "VmRSS"): number {
  const kilobytes = new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
  return (Number(kilobytes) * 1024) / 1e6;
}
