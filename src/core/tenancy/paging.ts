import { invalidField } from "../../contract/api-error.js";

export interface Paging {
  readonly limit?: number | undefined;
  readonly cursor: string;
}

export interface Page<Row> {
  readonly rows: Row[];
  readonly total: number;
  readonly next_cursor?: string | undefined;
}

/** For lists that are always paged. */
export const DEFAULT_PAGE_SIZE = 100;

/** The groups that `shape` finds in the cursor; undefined for the first page. */
export function readCursor({ cursor }: Paging, shape: RegExp): string[] | undefined {
  if (cursor === "") return undefined;
  const match = shape.exec(Buffer.from(cursor, "base64url").toString());
  if (!match) throw invalidField("cursor", "must be the next_cursor of an earlier page of this list");
  return match.slice(1);
}

/** Makes a page from a query that asked for one row more than the limit. */
export function toPage<Row>(
  rows: Row[],
  limit: number,
  total: number,
  positionOf: (row: Row) => string,
): Page<Row> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  const next_cursor = last && Buffer.from(positionOf(last)).toString("base64url");
  return { rows: rows.slice(0, limit), total, next_cursor };
}

/** Pages a list that is not in the database, by position. */
export function pageOf<Row>(all: readonly Row[], paging: Paging): Page<Row> {
  const start = Number(readCursor(paging, /^(\d{1,9})$/)?.[0] ?? 0);
  const limit = paging.limit ?? all.length;
  return toPage(all.slice(start, start + limit + 1), limit, all.length, () => String(start + limit));
}
