import { ApiError, invalidField } from "../../contract/api-error.js";
import { messageOf } from "../../support/errors.js";
import type { Content } from "../disk/members.js";

/** An archive's entry as it is stored: nothing in it has been checked. */
export type Packed = (
  | Content
  | { readonly kind: "hard link"; readonly target: string }
  | { readonly kind: "other" }
) & {
  readonly path: string;
  readonly mode: number | undefined;
  readonly modified: Date | undefined;
};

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
