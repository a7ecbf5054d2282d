import type { Stats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { messageOf } from "../../support/errors.js";
import type { RawPath } from "../tar/entry.js";

const MAX_ENTRIES = 250_000;

/** An archive that is being extracted. */
export interface OpenArchive {
  readonly handle: FileHandle;
  readonly stats: Stats;
  readonly name: RawPath;
  readonly encoding: string | undefined;
  warn(text: string): void;
  /** Refuses if so many bytes would not fit. */
  assertRoom(bytes: number): void;
  /** Takes room for bytes that no entry's size has stated. */
  grow(bytes: number): void;
}

export const badArchive = (problem: string): ApiError =>
  invalidField("archive_path", `must be a sound .zip, .tar, .tar.gz or .gz (${problem})`);

export function assertFewEnough(entries: number): void {
  if (entries > MAX_ENTRIES) throw badArchive(`it has over ${MAX_ENTRIES} entries`);
}

/** Blames the archive for what its reader throws, unless the system failed. */
export async function* blamingArchive<Item>(items: AsyncIterable<Item>): AsyncGenerator<Item> {
  try {
    yield* items;
  } catch (error) {
    throw error instanceof ApiError || "syscall" in (error as Error) ? error : badArchive(messageOf(error));
  }
}
