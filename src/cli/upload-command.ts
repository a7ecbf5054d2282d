import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import type { Command } from "commander";
import { describeApiCommand, idempotencyOf, withQuery } from "./api-command.js";
import { localFile } from "./arguments.js";
import { usageError } from "./exit.js";
import { call, type StreamedBody } from "./http.js";
import type { ApiCommand } from "./manifest.js";
import { readFields } from "./options.js";
import { startProgress, transferState } from "./progress.js";
import { whenRun } from "./session.js";

/** These are for uploads in chunks. The command sends one multipart body. */
const CHUNK_FIELDS = ["file", "offset", "more", "upload_id"];

/** Reads the file, or this stretch of it, twice: to sign it and to send it. It never holds it. */
export async function multipartOf(
  path: string,
  show: (sent: number, size: number) => void,
  stretch?: { start: number; end: number },
): Promise<{ headers: Record<string, string>; body: StreamedBody }> {
  const boundary = randomUUID();
  async function* parts(): AsyncGenerator<Buffer> {
    yield Buffer.from(
      `--${boundary}\r\nContent-Disposition: form-data; name="file"; filename="file"\r\n\r\n`,
    );
    yield* createReadStream(localFile(path), stretch);
    yield Buffer.from(`\r\n--${boundary}--\r\n`);
  }
  const hash = createHash("sha256");
  let size = 0;
  for await (const chunk of parts()) {
    hash.update(chunk);
    size += chunk.length;
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    let sent = 0;
    for await (const chunk of parts()) {
      show(sent, size);
      sent += chunk.length;
      yield chunk;
    }
  }
  const headers = { "content-type": `multipart/form-data; boundary=${boundary}` };
  return { headers, body: { size, sha256: hash.digest("hex"), chunks } };
}

export function defineUpload(command: Command, api: ApiCommand): void {
  const options = api.options.filter(({ name }) => !CHUNK_FIELDS.includes(name));
  describeApiCommand(command, { ...api, options, description: api.summary }).argument(
    "<file>",
    "The file on this machine.",
  );
  whenRun(command, async ({ profile, args: [path = ""], flags, show }) => {
    const file = await stat(localFile(path));
    if (!file.isFile())
      throw usageError(`${path} is not a file. For a folder, upload an archive and extract it.`);
    const fields = { filename: basename(path), ...(await readFields(profile, options, flags)) };
    const progress = startProgress(basename(path));
    const { headers, body } = await multipartOf(path, (sent, size) =>
      progress.show(transferState(sent, size)),
    );
    const reply = await call(profile, {
      method: api.method,
      path: withQuery(api.path, fields),
      headers: { ...headers, ...idempotencyOf(flags) },
      body,
    });
    progress.finish(transferState(file.size, file.size));
    show(reply);
  });
}
