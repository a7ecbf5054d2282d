import pg from "pg";
import { SECOND } from "../../support/time.js";

/** What a connection keeps, give or take one round trip's statements. */
export const MAX_PREPARED = 100;
/** A plan that suited a small table must not outlast its growth, even where nothing analyses it. */
const LIFETIME = 30 * SECOND;

export interface Column {
  readonly name: string;
  parse(text: string): unknown;
}

export interface Shape {
  readonly columns: readonly Column[];
  /** Copying it keeps wide rows in V8's fast layout. */
  readonly emptyRow: Readonly<Record<string, unknown>>;
}

/** A statement as one connection knows it. */
export interface Prepared {
  readonly name: string;
  /** Learnt from its first run, which is not prepared. */
  shape?: Shape;
  isParsed: boolean;
}

const kept = new WeakMap<pg.Connection, { byText: Map<string, Prepared>; since: number }>();
let outdatedAt = 0;

/** Makes every connection prepare its statements anew. */
export function outdateAll(): void {
  outdatedAt = performance.now();
}

/** Returns a connection's statements by their text, after closing them all if they are too many or too old. */
export function statementsOn(connection: pg.Connection): (text: string) => Prepared {
  const now = performance.now();
  let known = kept.get(connection);
  if (!known || known.byText.size >= MAX_PREPARED || known.since <= Math.max(outdatedAt, now - LIFETIME)) {
    for (const { name } of known?.byText.values() ?? []) connection.close({ type: "S", name }, true);
    known = { byText: new Map(), since: now };
    kept.set(connection, known);
  }
  const { byText } = known;
  return (text) => {
    if (!byText.has(text)) byText.set(text, { name: `panelgate_${byText.size}`, isParsed: false });
    return byText.get(text) as Prepared;
  };
}

/**
 * The text to prepare, which names its columns: PostgreSQL fails a prepared `select *` once another node's
 * migration adds one. Undefined while they are unknown, or if two have one name.
 */
export function withColumnsNamed(text: string, { shape }: Prepared): string | undefined {
  const names = new Set(shape?.columns.map(({ name }) => pg.escapeIdentifier(name)));
  if (names.size !== shape?.columns.length) return undefined;
  return names.size === 0 ? text : `with found as (${text}) select ${[...names].join(", ")} from found`;
}
