// `npm run bench` runs them all, and `npm run bench -- rest rpc` some. docs/performance.md has the figures.

import { availableParallelism, cpus, loadavg } from "node:os";
import { backup } from "./backup.js";
import { compression } from "./compression.js";
import { fairness } from "./fairness.js";
import { footprint } from "./footprint.js";
import { history } from "./history.js";
import { keys, windows } from "./keys.js";
import { cli, lists } from "./lists.js";
import { move } from "./move.js";
import { pages } from "./pages.js";
import { machineTicks } from "./processes.js";
import { profile } from "./profile.js";
import { provisioning } from "./provisioning.js";
import { redis } from "./redis.js";
import { peers, rest } from "./rest.js";
import { revoke } from "./revoke.js";
import { rpc } from "./rpc.js";
import { work } from "./work.js";
import { zone } from "./zone.js";

const BENCHMARKS = new Map(
  Object.entries({
    work,
    rest,
    peers,
    rpc,
    profile,
    redis,
    keys,
    windows,
    revoke,
    zone,
    history,
    lists,
    fairness,
    pages,
    compression,
    cli,
    footprint,
    backup,
    move,
    provisioning,
  }),
);

const chosen = process.argv.length > 2 ? process.argv.slice(2) : [...BENCHMARKS.keys()];
const unknown = chosen.find((name) => !BENCHMARKS.has(name));
if (unknown !== undefined) {
  console.error(`There is no benchmark ${unknown}; choose from ${[...BENCHMARKS.keys()].join(", ")}`);
  process.exit(2);
}

const machine = `${availableParallelism()} cores (${cpus()[0]?.model})`;
console.log(`Node ${process.version}, ${machine}, load ${loadavg()[0]?.toFixed(2)} before the start`);
for (const name of chosen) {
  const before = machineTicks();
  try {
    await BENCHMARKS.get(name)?.();
    const { all, stolen } = machineTicks();
    const percent = (100 * (stolen - before.stolen)) / (all - before.all);
    if (percent >= 5)
      console.log(`  Disturbed: the hypervisor took ${percent.toFixed(0)}% of the processors' time`);
  } catch (error) {
    console.error(`\nThe benchmark ${name} failed:`, error);
    process.exitCode = 1;
  }
}
console.log(`\n${process.uptime().toFixed(0)} s in all`);
