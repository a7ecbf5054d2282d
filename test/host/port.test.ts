import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { choosePort, fixedPortOf, fixPort } from "../../src/core/db/embedded/port.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";

async function occupy(port) {
  const server = createServer().listen(port, "127.0.0.1");
  onTestFinished(() => server.close());
  await once(server, "listening");
}

test("the embedded database moves off a port that is taken, until daemons depend on it", async () => {
  const dataDir = makeScratch();
  onTestFinished(() => removeScratch(dataDir));
  const folder = join(dataDir, "postgres");
  mkdirSync(folder);
  const first = await choosePort(folder);
  await occupy(first);
  const second = await choosePort(folder);
  expect(second).not.toBe(first);

  await fixPort(dataDir, await fixedPortOf(dataDir));
  expect(await choosePort(folder)).toBe(second);
  await occupy(second);
  await expect(choosePort(folder)).rejects.toThrow(`Port ${second}`);
});
