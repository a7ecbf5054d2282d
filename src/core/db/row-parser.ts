// pg has Node decode each field of a row by itself, which was a seventh of a list's cost. Here a row is decoded once.
import type { Duplex } from "node:stream";
import type pg from "pg";
import { Parser } from "pg-protocol/dist/parser.js";

const DATA_ROW = 0x44;
/** A field's text can keep its whole row's alive. */
const LONGEST_ROW = 2048;
/** Node would read 2 MiB in one turn of its loop, and every other call would wait while those rows are decoded. */
const BYTES_AT_ONCE = 32 * 1024;

/** What pg has, and does not declare. */
interface Undeclared {
  handlePacket(offset: number, code: number, length: number, bytes: Buffer): object;
  attachListeners(stream: Duplex): void;
}

function isAscii(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if ((bytes[at] as number) > 0x7f) return false;
  return true;
}

/** `length` counts its own four bytes, which come before `offset`. */
function readRow(bytes: Buffer, offset: number, length: number): object {
  const row = bytes.toString("latin1", offset, offset + length - 4);
  const fieldCount = bytes.readInt16BE(offset);
  const fields = new Array<string | null>(fieldCount);
  for (let index = 0, end = offset + 2; index < fieldCount; index++) {
    const size = bytes.readInt32BE(end);
    const start = end + 4;
    end = start + Math.max(size, 0);
    if (size < 0) fields[index] = null;
    else if (isAscii(bytes, start, end)) fields[index] = row.slice(start - offset, end - offset);
    else fields[index] = bytes.toString("utf8", start, end);
  }
  return { name: "dataRow", length, fieldCount, fields };
}

/** Call it before connecting. All other messages are left to pg's parser. */
export function readRowsWhole(connection: pg.Connection): void {
  (connection as unknown as Undeclared).attachListeners = (stream) => {
    const parser = new Parser();
    const inside = parser as unknown as Undeclared;
    const stock = inside.handlePacket.bind(parser);
    inside.handlePacket = (offset, code, length, bytes) =>
      code === DATA_ROW && length <= LONGEST_ROW
        ? readRow(bytes, offset, length)
        : stock(offset, code, length, bytes);
    const pass = (message: { name: string }): boolean =>
      connection.emit(message.name === "error" ? "errorMessage" : message.name, message);
    let unbroken = 0;
    // The only listener, since a `copy` takes the last one off and reads the socket itself.
    stream.on("data", (chunk) => {
      parser.parse(chunk, pass);
      unbroken += chunk.length;
      if (unbroken < BYTES_AT_ONCE) return;
      unbroken = 0;
      stream.pause();
      setImmediate(() => stream.resume());
    });
  };
}
