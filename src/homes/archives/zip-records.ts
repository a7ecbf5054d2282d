/** The four bytes that start each record of a zip. */
export const SIGNATURES = {
  file: 0x04034b50,
  sizes: 0x08074b50,
  listing: 0x02014b50,
  end: 0x06054b50,
  end64: 0x06064b50,
  locator64: 0x07064b50,
} as const;

/** The ids of an entry's extra fields. */
export const EXTRAS = { zip64: 0x0001, time: 0x5455, unicodePath: 0x7075, unix: 0x7855 } as const;

export const UTF8_FLAG = 0x800;
/** The upper byte of "version made by". */
export const UNIX_HOST = 3;

/** Little-endian numbers, each after its width in bytes. */
export function packNumbers(...numbers: (readonly [1 | 2 | 4 | 8, number])[]): Buffer {
  const bytes = Buffer.alloc(numbers.reduce((sum, [width]) => sum + width, 0));
  let at = 0;
  for (const [width, value] of numbers)
    at = width === 8 ? bytes.writeBigUInt64LE(BigInt(value), at) : bytes.writeUIntLE(value, at, width);
  return bytes;
}
