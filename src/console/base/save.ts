export function saveFile(name: string, content: BlobPart, type = "text/plain"): void {
  const href = URL.createObjectURL(new Blob([content], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A spreadsheet runs a cell that starts like a formula, also within quotes. An apostrophe makes it text. */
function csvCell(value: string | number): string {
  if (typeof value === "number") return String(value);
  const text = /^[\s\p{Cc}]*[=+\-@＝＋－＠]/u.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

/** With a byte-order mark, without which Excel does not read UTF-8. */
export function saveCsv(name: string, rows: readonly (readonly (string | number)[])[]): void {
  saveFile(name, `\ufeff${rows.map((row) => `${row.map(csvCell).join()}\r\n`).join("")}`, "text/csv");
}
