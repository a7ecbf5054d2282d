import { existsSync, readFileSync } from "node:fs";
import { escapeStrayBytes, unspell } from "../support/file-names.js";

const COMMAND_LINE = "/proc/self/cmdline";

/** Node puts U+FFFD for a byte that is not UTF-8. Linux still has it, so it is spelled as the API does. */
export function exactArguments(argv: readonly string[]): readonly string[] {
  if (!argv.some((word) => word.includes("\ufffd")) || !existsSync(COMMAND_LINE)) return argv;
  const words = readFileSync(COMMAND_LINE, "latin1").split("\0").slice(0, -1);
  // From the end, since Node's own options are not in `argv`.
  return argv.map((word, index) => {
    const bytes = Buffer.from(words.at(index - argv.length) ?? "", "latin1");
    return bytes.toString() === word ? escapeStrayBytes(bytes) : word;
  });
}

/** A file to read on this machine. A browser saves a download under its spelling, so that is tried first. */
export const localFile = (path: string): string | Buffer => (existsSync(path) ? path : unspell(path));
