import { spawn } from "node:child_process";
import { availableParallelism } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { newInstallation, tally } from "../../helpers/nodes.js";
import { runProgram } from "../../helpers/programs.js";

async function twoNodes(timeout) {
  const site = await newInstallation();
  const env = { PANELGATE_REDIS_TIMEOUT_MS: timeout };
  const nodes = await Promise.all([site.spawn(env), site.spawn(env)]);
  return { site, nodes, key: await nodes[0].root.key({ rate_limit_tier: "professional" }) };
}

/** 500 calls, 40 at a time, which stays within the burst. */
async function flood(nodes, key) {
  const outcomes = [];
  let sent = 0;
  const caller = async () => {
    while (sent < 500) outcomes.push(await nodes[sent++ % 2].tryKey(key));
  };
  await Promise.all(Array.from({ length: 40 }, caller));
  return tally(outcomes);
}

const EXACT = { ok: 300, RATE_LIMIT_EXCEEDED: 200 };

test("a stall of the whole machine is not taken for an outage, though Redis wakes last", {
  timeout: 180_000,
}, async () => {
  const { site, nodes, key } = await twoNodes("600");
  const [redis, both] = [site.redis.pid(), nodes.map(({ child }) => child.pid).join(" ")];
  await Promise.all(nodes.map((node) => node.root.get("/v1/me")));
  site.redis.hang();
  const outcomes = flood(nodes, key);
  const stall = `sleep 0.2; kill -STOP ${both}; sleep 1; kill -CONT ${both}; sleep 0.05; kill -CONT ${redis}`;
  expect(await runProgram("sh", ["-c", stall])).toMatchObject({ code: 0 });
  expect(await outcomes).toEqual(EXACT);
});

test("limits are exact with the default timeout, while the processors are overloaded", {
  timeout: 180_000,
}, async () => {
  const { nodes, key } = await twoNodes("");
  const burn = ["-c", "while [ $SECONDS -lt 40 ]; do :; done"];
  const burners = Array.from({ length: 8 * availableParallelism() }, () => spawn("bash", burn));
  onTestFinished(() => {
    for (const burner of burners) burner.kill("SIGKILL");
  });
  expect(await flood(nodes, key)).toEqual(EXACT);
});
