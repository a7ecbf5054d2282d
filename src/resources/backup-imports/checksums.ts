import { createHash } from "node:crypto";
import { type Bytes, type Entry, rawBytes } from "../../homes/tar/entry.js";
import { checksumLine } from "../backups/part-format.js";

const MAX_LINE_BYTES = 256 * 1024;

export interface Checksums {
  /** A file's content, which is noted once it has been read to its end. */
  noting(entry: Entry): AsyncGenerator<Buffer>;
  /** Whether a SHA256SUMS lists exactly the files that were noted. */
  agreeWith(list: Bytes): Promise<boolean>;
}

const weightOf = (line: string): bigint =>
  BigInt(`0x${createHash("sha256").update(rawBytes(line)).digest("hex")}`);

/** Adds up the lines' own hashes, so that neither their order nor their number costs any memory. */
export function startChecksums(): Checksums {
  let balance = 0n;
  return {
    async *noting({ type, path, content }) {
      if (type !== "file") return;
      const hash = createHash("sha256");
      for await (const chunk of content) {
        hash.update(chunk);
        yield chunk;
      }
      balance += weightOf(checksumLine(hash.digest("hex"), path));
    },
    async agreeWith(list) {
      let rest = "";
      for await (const chunk of list) {
        const lines = (rest + chunk.toString("latin1")).split("\n");
        rest = lines.pop() as string;
        if (rest.length > MAX_LINE_BYTES) return false;
        for (const line of lines) balance -= weightOf(`${line}\n`);
      }
      return rest === "" && balance === 0n;
    },
  };
}
