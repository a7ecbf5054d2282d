import { createHash } from "node:crypto";
import { stat } from "node:fs/promises";
import { basename, resolve } from "node:path";
import type { Command } from "commander";
import { MIB } from "../contract/limits.js";
import { describeApiCommand, idempotencyOf, withQuery } from "./api-command.js";
import { followJob } from "./backup-commands.js";
import { CommandError, usageError } from "./exit.js";
import { call, type Request, type Row } from "./http.js";
import type { ApiCommand } from "./manifest.js";
import { readFields } from "./options.js";
import type { Profile } from "./profile.js";
import { startProgress, transferState } from "./progress.js";
import { resuming } from "./resuming.js";
import { whenRun } from "./session.js";
import { multipartOf } from "./upload-command.js";

/** Little to send again after a break, and few requests for a starter key. */
const CHUNK_BYTES = 32 * MIB;

/** Sends what the server lacks of the file, and resolves to the upload's name. */
async function upload(profile: Profile, path: string): Promise<{ upload_name: string; received: number }> {
  const file = await stat(path);
  if (!file.isFile() || file.size === 0) throw usageError(`${path} is not an archive.`);
  const { size, ino, mtimeMs, ctimeMs } = file;
  // The same for as long as the file is, so that a later run goes on where this one stopped.
  const upload_name = createHash("sha256")
    .update(JSON.stringify([resolve(path), size, ino, mtimeMs, ctimeMs]))
    .digest("hex");
  const progress = startProgress(`Upload of ${basename(path)}`);
  let received = 0;

  async function send(content: Partial<Request> = {}): Promise<void> {
    const route = withQuery("/v1/backup-uploads", { upload_name, offset: received });
    received = ((await call(profile, { method: "POST", path: route, ...content })).data as Row)
      .received as number;
  }

  await resuming(
    () => received,
    async () => {
      await send();
      while (received < size) {
        const stretch = { start: received, end: Math.min(received + CHUNK_BYTES, size) - 1 };
        const show = (sent: number): void =>
          progress.show(transferState(Math.min(stretch.start + sent, size), size));
        await send(await multipartOf(path, show, stretch));
        if (received <= stretch.start) throw new CommandError(`${path} shrank during the upload.`);
      }
    },
  );
  progress.finish(transferState(size, size));
  return { upload_name, received };
}

const FILE = ["<file>", "The archive on this machine."] as const;

export function defineBackupUpload(command: Command, api: ApiCommand): void {
  const description = "Uploads an archive ahead of its import. Run it again to resume.";
  describeApiCommand(command, { ...api, options: [], description }).argument(...FILE);
  whenRun(command, async ({ profile, args: [path = ""], show }) =>
    show({ status: "success", data: await upload(profile, path) }),
  );
}

export function defineBackupImport(command: Command, api: ApiCommand): void {
  const options = api.options.filter(({ name }) => name !== "upload_name" && name !== "wait_seconds");
  const description =
    "Uploads another installation's archive, checks it, and restores its domains for an account, all or none. Run it again to resume the upload.";
  describeApiCommand(command, { ...api, options, description })
    .argument(...FILE)
    .option("--detach", "Return once the import has started, and leave it running.");
  whenRun(command, async (session) => {
    const {
      profile,
      args: [path = ""],
      flags,
    } = session;
    const fields = await readFields(profile, options, flags);
    const { upload_name } = await upload(profile, path);
    const body = Buffer.from(JSON.stringify({ ...fields, upload_name, wait_seconds: 0 }));
    const { data } = await call(profile, {
      method: api.method,
      path: api.path,
      headers: idempotencyOf(flags),
      body,
    });
    await followJob(session, data as Row, {
      label: "Import",
      subject: basename(path),
      listedAt: api.path,
      losses: "not_imported",
    });
  });
}
