import { setImmediate as breathe } from "node:timers/promises";
import { LONG_LIST } from "../../core/tenancy/paging.js";

const SLICE = 200;

export interface List {
  readonly rows: readonly object[];
}

export const isLongList = (record: Partial<List>): record is List => (record.rows?.length ?? 0) > LONG_LIST;

/** Writes a long list's rows a few at a time, and lets other calls run in between. */
export async function inSlices<Piece>(
  { rows }: List,
  write: (slice: List, isFirst: boolean) => Piece,
): Promise<Piece[]> {
  const pieces: Piece[] = [];
  for (let start = 0; start < rows.length; start += SLICE) {
    await breathe();
    pieces.push(write({ rows: rows.slice(start, start + SLICE) }, start === 0));
  }
  return pieces;
}
