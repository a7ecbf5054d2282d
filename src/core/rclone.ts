import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createReadStream } from "node:fs";
import { open, rename, rm } from "node:fs/promises";
import { posix, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { codeOf, OperatorError } from "../support/errors.js";

export interface RemoteSettings {
  readonly backupRemote: string | undefined;
  readonly rcloneConfig: string | undefined;
}

/** Its message is made of our own words alone, so it may be logged and shown to anyone. */
export class RemoteError extends OperatorError {}

/** Files on the operator's remote. A name is a path beneath it, such as "sites/backup.tar.gz". */
export interface Remote {
  /** The copy gets its name, or replaces an older one, only once it has been read back and found equal. */
  send(path: string, name: string, signal?: AbortSignal): Promise<void>;
  /** The file gets its path, with mode 0600, only once it is on the disk and `verify` has not thrown. */
  fetch(
    name: string,
    path: string,
    options?: { signal?: AbortSignal; verify?(fetched: string): Promise<unknown> },
  ): Promise<void>;
  /** The finished copies in a folder, sorted by their names within it. */
  list(folder: string, signal?: AbortSignal): Promise<{ name: string; size: number }[]>;
  /** Takes an unfinished copy too. One that is not there is no error. */
  remove(name: string, signal?: AbortSignal): Promise<void>;
}

const UNFINISHED = ".partial";
/** Retries are the caller's. A remote that falls silent must not hold a job for long. */
const FLAGS =
  "--ask-password=false --retries=1 --low-level-retries=3 --contimeout=20s --timeout=2m --quiet".split(" ");
/** The rest of our environment may hold the master key. */
const PASSED_ON = /^(PATH|HOME|XDG_CONFIG_HOME|SSL_CERT_(FILE|DIR)|(HTTPS?|NO)_PROXY|RCLONE_CONFIG(_.+)?)$/i;
/** Its exit statuses for a folder and a file that are not there. */
const NOT_THERE = [3, 4];

/** What rclone prints can quote a signed URL or a server's reply, so it is only matched, and never repeated. */
const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/config file|configuration/i, "its configuration cannot be read, or lacks the remote"],
  [/connection (refused|reset)|no such host|no route|unreachable|timeout/i, "the remote cannot be reached"],
  [/x509|knownhosts/i, "the remote's certificate or host key is not trusted"],
  [/unauthori[sz]ed|forbidden|denied|authenticat|invalidaccesskey/i, "the remote refused access"],
  [/no space|quota|insufficient storage/i, "the remote is full"],
  [/corrupted/i, "the copy differs from the original"],
];

const failure = (action: string, cause: string): RemoteError =>
  new RemoteError(`rclone could not ${action}: ${cause}`);

/** Yields what it prints. To read or delete what is not there is no failure, and prints nothing. */
async function* rclone(
  { rcloneConfig }: RemoteSettings,
  action: string,
  args: readonly string[],
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => PASSED_ON.test(name)));
  const child = spawn("rclone", [...FLAGS, ...args], {
    env: { ...env, ...(rcloneConfig && { RCLONE_CONFIG: rcloneConfig }) },
    stdio: ["ignore", "pipe", "pipe"],
    killSignal: "SIGKILL",
    signal,
  });
  const ended = once(child, "close");
  ended.catch(() => {});
  let said = "";
  child.stderr.on("data", (chunk) => (said = (said + chunk).slice(-8192)));
  try {
    yield* child.stdout;
    const [status, killedBy] = await ended;
    if (status === 0 || (NOT_THERE.includes(status) && args[0] !== "moveto")) return;
    const cause = CAUSES.find(([sign]) => sign.test(said))?.[1];
    throw failure(action, cause ?? `it ended with ${killedBy ?? `status ${status}`}`);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    throw new RemoteError("--backup-remote needs rclone, which is not installed (apt-get install rclone).");
  } finally {
    child.kill("SIGKILL");
  }
}

async function sha256Of(chunks: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex");
}

function createRemote(settings: RemoteSettings, root: string): Remote {
  const run = (action: string, args: string[], signal?: AbortSignal): Promise<string> =>
    text(rclone(settings, action, args, signal));

  function at(name: string): string {
    // To rclone's filters, other characters are patterns.
    if (!/^\w[\w.-]*(\/\w[\w.-]*)*$/.test(name))
      throw new RemoteError(`${JSON.stringify(name)} is not the name of a copy`);
    return /[:/]$/.test(root) ? root + name : `${root}/${name}`;
  }

  function remove(name: string, endings: string, signal?: AbortSignal): Promise<string> {
    const [folder, file] = [at(name).slice(0, -posix.basename(name).length), posix.basename(name)];
    return run(
      "remove the copy",
      ["delete", "--max-depth=1", `--include=/${file}${endings}`, folder],
      signal,
    );
  }

  return {
    async send(path, name, signal) {
      const [action, unfinished] = ["send the copy", at(name) + UNFINISHED];
      const original = await sha256Of(createReadStream(path, { signal }));
      await run(action, ["copyto", "--ignore-times", resolve(path), unfinished], signal);
      // Many remotes keep no checksum, and the others' may be the one that they were told.
      if ((await sha256Of(rclone(settings, action, ["cat", unfinished], signal))) !== original) {
        await remove(name, UNFINISHED, signal);
        throw failure(action, "the copy differs from the original");
      }
      await run(action, ["moveto", "--ignore-times", unfinished, at(name)], signal);
    },

    async fetch(name, path, { signal, verify } = {}) {
      const [action, source, unfinished] = ["fetch the copy", at(name), path + UNFINISHED];
      await rm(unfinished, { force: true });
      const file = await open(unfinished, "ax", 0o600);
      try {
        for await (const chunk of rclone(settings, action, ["cat", source], signal))
          await file.appendFile(chunk);
        if ((await file.stat()).size === 0) throw failure(action, "it is not on the remote");
        await file.sync();
        await verify?.(unfinished);
        await rename(unfinished, path);
      } finally {
        await file.close();
        await rm(unfinished, { force: true });
      }
    },

    async list(folder, signal) {
      const args = ["lsf", "--files-only", "--format=sp", `--exclude=*${UNFINISHED}`, at(folder)];
      return [...(await run("list the copies", args, signal)).matchAll(/^(\d+);(.+)$/gm)]
        .map(([, size, name = ""]) => ({ name, size: Number(size) }))
        .sort((a, b) => (a.name < b.name ? -1 : 1));
    },

    async remove(name, signal) {
      await remove(name, `{,${UNFINISHED}}`, signal);
    },
  };
}

/** Undefined when no remote is set. Refuses one that rclone does not know, but does not need it to be up. */
export async function openRemote(settings: RemoteSettings): Promise<Remote | undefined> {
  const root = settings.backupRemote;
  if (root === undefined) return undefined;
  const name = root.slice(0, root.indexOf(":") + 1);
  const known = await text(rclone(settings, "list its remotes", ["listremotes"]));
  if (known.split("\n").includes(name)) return createRemote(settings, root);
  throw new RemoteError(
    `--backup-remote names "${name}", which rclone's configuration lacks (--rclone-config).`,
  );
}
