import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { afterAll, afterEach, beforeAll, expect, test, vi } from "vitest";
import { readSettings } from "../../../src/app/settings.js";
import { openRemote } from "../../../src/core/rclone.js";
import { REMOTE_PASSWORD, startRemote } from "../../helpers/remote.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";

const scratch = makeScratch();
const [original, fetched] = [join(scratch, "original"), join(scratch, "fetched")];
let far;
let remote;

beforeAll(async () => {
  far = await startRemote();
  remote = await openRemote(far.settings);
});
afterEach(() => far.mend());
afterAll(() => far.stop().finally(() => removeScratch(scratch)));

async function send(name) {
  const bytes = randomBytes(100_000);
  writeFileSync(original, bytes);
  await remote.send(original, name);
  return bytes;
}

test("a file is sent, replaced by one of its size, listed, fetched and removed", async () => {
  expect(await remote.list("trip")).toEqual([]);
  await send("trip/a.tar");
  const bytes = await send("trip/a.tar");
  for (const name of ["a.tar.partial", "a.tar2"]) writeFileSync(far.pathOf(`trip/${name}`), "x");
  expect(await remote.list("trip")).toEqual([
    { name: "a.tar", size: 100_000 },
    { name: "a.tar2", size: 1 },
  ]);
  const verify = () => Promise.reject(new Error("Not ours"));
  await expect(remote.fetch("trip/a.tar", fetched, { verify })).rejects.toThrow("Not ours");
  expect(readdirSync(scratch)).toEqual(["original"]);
  await remote.fetch("trip/a.tar", fetched);
  expect(readFileSync(fetched).equals(bytes)).toBe(true);
  expect(statSync(fetched).mode & 0o777).toBe(0o600);

  await remote.remove("trip/a.tar");
  await remote.remove("nowhere/a.tar");
  expect(far.namesIn("trip")).toEqual(["a.tar2"]);
  await expect(remote.fetch("trip/a.tar", fetched)).rejects.toThrow("it is not on the remote");
  for (const name of ["trip/*", "../a.tar", "/a.tar", ""])
    await expect(remote.remove(name)).rejects.toThrow("is not the name of a copy");
});

test("a copy that arrives changed is refused, and the older one stays", async () => {
  const bytes = await send("corrupt/a.tar");
  far.fault = "corrupt";
  await expect(send("corrupt/a.tar")).rejects.toThrow("the copy differs from the original");
  expect(far.namesIn("corrupt")).toEqual(["a.tar"]);
  expect(readFileSync(far.pathOf("corrupt/a.tar")).equals(bytes)).toBe(true);
});

test.each([
  ["the remote cannot be reached", () => far.goDown()],
  ["the remote refused access", () => (far.fault = "refuse")],
])("every call fails, with none of the remote's words, when %s", async (cause, breakIt) => {
  breakIt();
  const calls = [send("a/b"), remote.fetch("a/b", fetched), remote.list("a"), remote.remove("a/b")];
  for (const { reason } of await Promise.allSettled(calls)) {
    expect(reason?.message).toContain(cause);
    expect(inspect(reason)).not.toContain(REMOTE_PASSWORD);
  }
});

test("a signal ends a transfer that hangs", async () => {
  far.fault = "hang";
  writeFileSync(original, "bytes");
  const stop = new AbortController();
  const sending = remote.send(original, "hang/a.tar", stop.signal);
  await expect.poll(() => far.requests, { timeout: 30_000 }).toContain("PUT /panelgate/hang/a.tar.partial");
  stop.abort();
  await expect(sending).rejects.toThrow("aborted");
});

test("a missing rclone, an unknown remote and credentials in the setting are refused by name", async () => {
  await expect(openRemote({ ...far.settings, backupRemote: "ofsite:x" })).rejects.toThrow('names "ofsite:"');
  for (const backupRemote of [":webdav,pass=secret:x", "offsite,pass=secret:x", "offsite", "--dump=auth:"])
    expect(() => readSettings({ backupRemote }, {})).toThrow(
      /^--backup-remote (?!.*secret).* must be a remote/,
    );
  vi.stubEnv("PATH", scratch);
  await expect(openRemote(far.settings)).rejects.toThrow("needs rclone, which is not installed");
});
