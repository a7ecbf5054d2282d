import { ApiError, invalidField } from "../../contract/api-error.js";
import { messageOf } from "../../support/errors.js";

export const badArchive = (problem: string): ApiError =>
  invalidField("archive_path", `must be a sound .zip, .tar or .tar.gz (${problem})`);

/** Blames the archive for what its reader throws, unless the system failed. */
export async function* blamingArchive<Item>(items: AsyncIterable<Item>): AsyncGenerator<Item> {
  try {
    yield* items;
  } catch (error) {
    throw error instanceof ApiError || "syscall" in (error as Error) ? error : badArchive(messageOf(error));
  }
}
