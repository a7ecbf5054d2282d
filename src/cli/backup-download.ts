import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, open, rename, rm } from "node:fs/promises";
import type { Command } from "commander";
import { describeApiCommand, withQuery } from "./api-command.js";
import { contentOf, printDownload } from "./download.js";
import { CommandError, usageError } from "./exit.js";
import { get, succeed } from "./http.js";
import type { ApiCommand } from "./manifest.js";
import type { Profile } from "./profile.js";
import { type Progress, startProgress, transferState } from "./progress.js";
import { resuming } from "./resuming.js";
import { whenRun } from "./session.js";

interface Checksums {
  readonly etag: string;
  readonly size: number;
  readonly stretches: readonly { start: number; length: number; sha256: string }[];
}

async function fetchRest(
  profile: Profile,
  route: string,
  { etag, size }: Checksums,
  draft: FileHandle,
  progress: Progress,
): Promise<void> {
  let done = (await draft.stat()).size;
  await resuming(
    () => done,
    async () => {
      if (done >= size) return;
      const path = withQuery(`${route}/download`, { offset: done, etag });
      for await (const chunk of contentOf(await succeed(profile, { method: "GET", path }))) {
        await draft.appendFile(chunk);
        done += chunk.length;
        progress.show(transferState(done, size));
      }
    },
  );
  await draft.truncate(size);
  await draft.sync();
}

/** From the disk, so that it covers what an earlier run left there. */
async function matches(path: string, { size, stretches }: Checksums, progress: Progress): Promise<boolean> {
  let done = 0;
  for (const { start, length, sha256 } of stretches) {
    const hash = createHash("sha256");
    for await (const chunk of createReadStream(path, { start, end: start + length - 1 })) {
      hash.update(chunk);
      done += chunk.length;
      progress.show(`verifying, ${transferState(done, size)}`);
    }
    if (hash.digest("hex") !== sha256) return false;
  }
  return true;
}

async function save(profile: Profile, route: string, path: string): Promise<void> {
  const checksums = await get<Checksums>(profile, `${route}/checksums`);
  // Named after the content, so that a later run goes on with no other archive's beginning.
  const draftPath = `${path}.${checksums.etag.slice(0, 12)}.part`;
  const draft = await open(draftPath, "a", 0o600);
  const progress = startProgress(path);
  await fetchRest(profile, route, checksums, draft, progress).finally(() => draft.close());
  if (!(await matches(draftPath, checksums, progress))) {
    await rm(draftPath);
    throw new CommandError(
      "The download does not match its checksums, and was discarded. If that recurs, the server's copy is damaged.",
    );
  }
  await rename(draftPath, path);
  progress.finish(`${transferState(checksums.size, checksums.size)}, verified`);
}

export function defineBackupDownload(command: Command, api: ApiCommand): void {
  const description =
    "Saves a backup's archive, and verifies it. Run it again to resume a download that was cut short.";
  describeApiCommand(command, { ...api, options: [], description }).option(
    "-o, --output <path>",
    'Save it here, in place of under its own name. "-" prints it, with no resuming or verifying.',
  );
  whenRun(command, async ({ profile, args: [name = ""], flags: { output } }) => {
    const route = `/v1/backups/${encodeURIComponent(name)}`;
    if (output === "-")
      return printDownload(await succeed(profile, { method: "GET", path: `${route}/download` }));
    if (output === undefined && name.includes("/")) throw usageError("A backup's filename has no slash.");
    return save(profile, route, (output as string | undefined) ?? name.replace(/(\.tar\.gz)?$/, ".tar.gz"));
  });
}
