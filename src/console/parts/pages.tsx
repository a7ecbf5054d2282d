import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { counted } from "../base/format.js";
import { type Load, useLoad } from "../base/use-load.js";

const PAGE_SIZE = 25;

interface Page {
  readonly total: bigint;
  readonly nextCursor?: string | undefined;
}

export interface Pages<Filters, Reply> extends Load<Reply> {
  readonly filters: Filters;
  /** The cursors of the pages so far, for going back. */
  readonly cursors: readonly string[];
  /** Starts again at the first page. */
  narrow(filters: Partial<Filters>): void;
  turnTo(cursors: readonly string[]): void;
}

/** A list, a page at a time. */
export function usePages<Filters, Reply extends Page>(
  initial: Filters,
  fetchPage: (filters: Filters, paging: { limit: number; cursor?: string }) => Promise<Reply>,
): Pages<Filters, Reply> {
  const [view, setView] = useState({ filters: initial, cursors: [] as readonly string[] });
  const { filters, cursors } = view;
  return {
    ...useLoad(() => fetchPage(filters, { limit: PAGE_SIZE, cursor: cursors.at(-1) }), [view]),
    ...view,
    narrow: (changed) => setView({ filters: { ...filters, ...changed }, cursors: [] }),
    turnTo: (next) => setView({ filters, cursors: next }),
  };
}

export function Pager({
  pages,
  noun,
  oldestFirst,
}: {
  pages: Pages<object, Page>;
  noun: string;
  oldestFirst?: boolean;
}): VNode {
  const { data, cursors, turnTo } = pages;
  const next = data?.nextCursor;
  return (
    <div class="row end">
      <small>{counted(data?.total ?? 0, noun)}</small>
      <button type="button" disabled={cursors.length === 0} onClick={() => turnTo(cursors.slice(0, -1))}>
        {oldestFirst ? "Older" : "Newer"}
      </button>
      <button type="button" disabled={!next} onClick={() => turnTo([...cursors, next as string])}>
        {oldestFirst ? "Newer" : "Older"}
      </button>
    </div>
  );
}
