import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { rename, rm } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { WARNINGS_HEADER } from "../contract/warnings.js";
import { unspell } from "../support/file-names.js";
import { CommandError, EXIT } from "./exit.js";
import { showWarnings } from "./http.js";
import { printableLines } from "./printable.js";
import { startProgress, transferState } from "./progress.js";

/** Fails if the reply ends early. */
export async function* contentOf(response: IncomingMessage): AsyncGenerator<Buffer> {
  showWarnings(JSON.parse(String(response.headers[WARNINGS_HEADER] ?? "[]")));
  try {
    yield* response;
  } catch {
    throw new CommandError("The reply was cut short: try again.", EXIT.unavailable);
  }
}

/** Bytes go to a pipe or a file untouched, and to a terminal as text that cannot steer it. */
export async function printDownload(response: IncomingMessage): Promise<void> {
  if (!process.stdout.isTTY) return pipeline(contentOf(response), process.stdout, { end: false });
  const decoder = new TextDecoder();
  for await (const chunk of contentOf(response))
    process.stdout.write(printableLines(decoder.decode(chunk, { stream: true })));
}

/** A file appears only once it is whole. */
export async function saveDownload(response: IncomingMessage, path: string | undefined): Promise<void> {
  if (path === undefined || path === "-") return printDownload(response);
  const draft = unspell(join(dirname(path), `.${randomUUID()}.part`));
  const progress = startProgress(path);
  let done = 0;
  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of contentOf(response)) {
      done += chunk.length;
      progress.show(transferState(done, Number(response.headers["content-length"] ?? done)));
      yield chunk;
    }
  }
  try {
    await pipeline(counted(), createWriteStream(draft));
    await rename(draft, unspell(path));
  } finally {
    await rm(draft, { force: true });
  }
  progress.finish(transferState(done, done));
}
