import { readFile } from "node:fs/promises";
import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { localFile } from "./arguments.js";
import { CommandError, usageError } from "./exit.js";

async function ask(question: string, { echo }: { echo: boolean }): Promise<string> {
  const silent = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({
    input: process.stdin,
    output: echo ? process.stderr : silent,
    terminal: true,
  });
  if (!echo) process.stderr.write(question);
  const closed = new Promise<never>((_, reject) =>
    terminal.once("close", () => reject(new CommandError("Cancelled."))),
  );
  try {
    return await Promise.race([terminal.question(question), closed]);
  } finally {
    terminal.close();
    if (!echo) process.stderr.write("\n");
  }
}

export const canAsk = (): boolean => Boolean(process.stdin.isTTY);

export const askSecret = (label: string): Promise<string> => ask(`${label}: `, { echo: false });

export async function confirm(action: string): Promise<void> {
  if (!canAsk())
    throw usageError(`"${action}" cannot be undone, and there is no terminal to ask on: add --yes.`);
  if (!/^y(es)?$/i.test((await ask(`${action}? This cannot be undone. [y/N] `, { echo: true })).trim())) {
    throw new CommandError("Cancelled.");
  }
}

/** A file's bytes, or standard input's for "-". */
export function readInput(path: string): Promise<Buffer> {
  return path === "-" ? buffer(process.stdin) : readFile(localFile(path));
}
