import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { basename } from "node:path";
import { text } from "node:stream/consumers";
import { codeOf } from "../../support/errors.js";
import { MINUTE } from "../../support/time.js";

/** Nothing of our own environment, which may hold the master key. */
export const BARE_ENVIRONMENT = { PATH: "/usr/sbin:/usr/bin:/sbin:/bin", LC_ALL: "C" };

export interface RunOptions {
  /** Whom it runs as, with no other groups; root by default. */
  readonly user?: { readonly uid: number; readonly gid: number };
  /** In milliseconds; a minute by default, and 0 for none. */
  readonly timeout?: number;
}

export interface Started extends Pick<ChildProcessWithoutNullStreams, "stdin" | "stdout"> {
  /** Rejects unless it ends with 0. The error has what it printed, and its `exitCode`. */
  readonly ended: Promise<void>;
}

/** Starts a program, with no shell. */
export function start(program: string, args: readonly string[], options: RunOptions = {}): Started {
  const { user, timeout = MINUTE } = options;
  const ids = user && { uid: user.uid, gid: user.gid };
  const child = spawn(program, args, { ...ids, env: BARE_ENVIRONMENT, cwd: "/" });
  const timer = timeout > 0 ? setTimeout(() => child.kill("SIGKILL"), timeout) : undefined;
  let said = "";
  child.stderr.on("data", (chunk) => (said = (said + chunk).slice(-2000)));
  // A program that stops reading says why by its exit status.
  child.stdin.on("error", () => {});

  async function wait(): Promise<void> {
    const [exitCode, signal] = await once(child, "close")
      .catch((error) => {
        throw codeOf(error) === "ENOENT" ? new Error(`${basename(program)} is not installed`) : error;
      })
      .finally(() => clearTimeout(timer));
    if (exitCode === 0) return;
    const words = said.replace(/\s+/g, " ").trim() || `it ended with ${signal ?? exitCode}`;
    const name = basename(program);
    throw Object.assign(new Error(words.startsWith(name) ? words : `${name}: ${words}`), { exitCode });
  }
  return { stdin: child.stdin, stdout: child.stdout, ended: wait() };
}

/** Runs a program to its end, and resolves to its output. */
export async function run(
  program: string,
  args: readonly string[],
  options: RunOptions & { readonly input?: string } = {},
): Promise<string> {
  const { stdin, stdout, ended } = start(program, args, options);
  stdin.end(options.input);
  return (await Promise.all([text(stdout), ended]))[0];
}
