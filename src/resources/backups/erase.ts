import { open } from "node:fs/promises";
import { ignoring } from "../../homes/disk/folder.js";
import { CHUNK_BYTES } from "../../homes/tar/entry.js";
import { LAST_MEMBER, type Stretch } from "./archive-file.js";

/** A gzip member of this length that holds nothing: all but its frame is a comment of spaces. */
function emptyMember(length: number): Buffer {
  const [head, tail] = [
    Buffer.from("1f8b0810000000000003", "hex"),
    Buffer.from("0003000000000000000000", "hex"),
  ];
  return Buffer.concat([head, Buffer.alloc(length - head.length - tail.length, " "), tail]);
}

/** Overwrites all but these parts, in place. It needs no room on the disk, and is safe to repeat. */
export async function eraseAllBut(path: string, size: number, kept: readonly Stretch[]): Promise<void> {
  const file = await open(path, "r+").catch(ignoring("ENOENT"));
  if (!file) return;
  try {
    const inOrder = kept.filter(({ length }) => length > 0).sort((a, b) => a.start - b.start);
    let position = 0;
    for (const { start, length } of [...inOrder, { start: size - LAST_MEMBER.length, length: 0 }]) {
      while (position < start) {
        const member = emptyMember(start - position < 2 * CHUNK_BYTES ? start - position : CHUNK_BYTES);
        await file.write(member, 0, member.length, position);
        position += member.length;
      }
      position = start + length;
    }
    await file.sync();
  } finally {
    await file.close();
  }
}
