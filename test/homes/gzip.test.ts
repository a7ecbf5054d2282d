import { randomBytes } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { gzip } from "../../src/homes/backup/gzip.js";

const BLOCK = 256 * 1024;
const text = (length) => Buffer.alloc(length, "<?php echo 'The quick brown fox'; ?>\n");
const packed = (chunks) => buffer(gzip(chunks));

test.each([0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK, 7 * BLOCK + 5])(
  "%i bytes come back, whatever they are and however they are cut",
  async (length) => {
    const mixed = Buffer.concat([randomBytes(length >> 1), text(length - (length >> 1))]);
    for (const bytes of [text(length), randomBytes(length), mixed]) {
      const pieces = [Buffer.alloc(0)];
      for (let at = 0; at < length; at += 70_001) pieces.push(bytes.subarray(at, at + 70_001));
      for (const chunks of [[bytes], pieces])
        expect(gunzipSync(await packed(chunks)).equals(bytes)).toBe(true);
    }
  },
);

test("text shrinks, and noise beside it is stored as it is", async () => {
  const noise = randomBytes(2 * BLOCK);
  const bytes = await packed([text(4 * BLOCK), noise, text(4 * BLOCK)]);
  expect(bytes.length).toBeLessThan(noise.length * 1.05);
  expect(bytes.includes(noise.subarray(0, 60_000))).toBe(true);
});

test("an error of the source comes out, and a reader that stops closes the source", async () => {
  let closed = 0;
  function* source() {
    try {
      for (let count = 0; count < 8; count++) yield text(BLOCK);
      throw new Error("unreadable");
    } finally {
      closed++;
    }
  }
  await expect(packed(source())).rejects.toThrow("unreadable");
  for await (const chunk of gzip(source())) if (chunk.length > 10) break;
  expect(closed).toBe(2);
});
