import { type RawBuilder, sql } from "kysely";

type Column<Row> = readonly [type: string, value: (row: Row) => string | number | undefined];

/**
 * Many rows as one table expression, called `batch`. Each column travels as a single string, which
 * costs both ends far less than parameters or array literals. No value may contain a line break.
 */
export function unnest<Row>(rows: readonly Row[], columns: Record<string, Column<Row>>): RawBuilder<unknown> {
  const arrays = Object.values(columns).map(([type, value]) => {
    const lines = rows.map(value).join("\n");
    // An empty line is an empty text, and null in any other type.
    const nullText = type === "text" ? null : "";
    const array = sql`string_to_array(${`${lines}\n`}, E'\\n', ${nullText})`;
    return sql`(${array})[1:${sql.lit(rows.length)}]::${sql.raw(type)}[]`;
  });
  return sql`unnest(${sql.join(arrays)}) as batch (${sql.join(Object.keys(columns).map((name) => sql.id(name)))})`;
}
