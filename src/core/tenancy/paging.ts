import { invalidField } from "../../contract/api-error.js";

export interface Paging {
  readonly limit?: number | undefined;
  readonly cursor: string;
  readonly page?: number | undefined;
}

export interface Page<Row> {
  readonly rows: Row[];
  readonly total: number;
  readonly next_cursor?: string | undefined;
}

/** The part of a list that was asked for. */
export interface Window {
  readonly limit: number;
  /** How many rows the earlier pages have. */
  readonly offset: number;
  /** The parts of the cursor, if there is one. */
  readonly position: readonly string[] | undefined;
}

/** A reply with more rows takes its turn, and is written in slices. */
export const LONG_LIST = 500;

/** For lists that are always paged. */
export const DEFAULT_PAGE_SIZE = 100;

/** More rows than any list has. Without a limit, the first page is the whole list and the second is empty. */
export const WHOLE = 2 ** 31;

/** `shape` has a group for each part of this list's cursors. */
export function readWindow({ limit, cursor, page }: Paging, shape: RegExp, defaultLimit: number): Window {
  const size = limit ?? defaultLimit;
  if (cursor === "")
    return { limit: size, offset: Math.min(((page ?? 1) - 1) * size, WHOLE), position: undefined };
  if (page !== undefined) throw invalidField("page", "cannot be sent with a cursor; send one of them");
  const match = shape.exec(Buffer.from(cursor, "base64url").toString());
  if (!match) throw invalidField("cursor", "must be the next_cursor of an earlier page of this list");
  return { limit: size, offset: 0, position: match.slice(1) };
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
  const { limit, offset, position } = readWindow(paging, /^(\d{1,9})$/, WHOLE);
  const start = Number(position?.[0] ?? offset);
  return toPage(all.slice(start, start + limit + 1), limit, all.length, () => String(start + limit));
}
