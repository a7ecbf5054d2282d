const USUAL_BYTES = 256 * 1024;
/** Up to here a loop is quicker than a call into Node. */
const SHORT_TEXT = 64;

/** Builds one reply at a time in a buffer that it keeps, so that a reply costs one allocation. */
export class ByteWriter {
  private buffer = Buffer.allocUnsafeSlow(USUAL_BYTES);
  private end = 0;

  /** Returns a copy of what `write` wrote. */
  collect(write: () => void): Buffer {
    try {
      write();
      const bytes = this.buffer.subarray(0, this.end);
      return this.buffer.length > USUAL_BYTES ? bytes : Buffer.from(bytes);
    } finally {
      this.end = 0;
      if (this.buffer.length > USUAL_BYTES) this.buffer = Buffer.allocUnsafeSlow(USUAL_BYTES);
    }
  }

  private reserve(count: number): void {
    if (this.end + count <= this.buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * (this.end + count));
    this.buffer.copy(larger, 0, 0, this.end);
    this.buffer = larger;
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.end);
    this.end += bytes.length;
  }

  /** A whole number from 0 to 2^53. */
  varint(value: number): void {
    this.reserve(8);
    let rest = value;
    for (; rest > 127; rest = Math.floor(rest / 128)) this.buffer[this.end++] = (rest & 127) | 128;
    this.buffer[this.end++] = rest;
  }

  /** UTF-8, after its length. */
  text(text: string): void {
    const { length } = text;
    if (length <= SHORT_TEXT) {
      this.reserve(length + 1);
      const { buffer, end } = this;
      let allBits = 0;
      for (let index = 0; index < length; index++) {
        const code = text.charCodeAt(index);
        buffer[end + 1 + index] = code;
        allBits |= code;
      }
      if (allBits < 128) {
        buffer[end] = length;
        this.end += length + 1;
        return;
      }
    }
    const size = Buffer.byteLength(text);
    this.varint(size);
    this.reserve(size);
    this.end += this.buffer.write(text, this.end);
  }

  /** Starts what `close` will put a length before. */
  open(): number {
    this.reserve(1);
    return ++this.end;
  }

  close(start: number): void {
    const size = this.end - start;
    let extra = 0;
    for (let rest = size; rest > 127; rest >>>= 7) extra++;
    // With room for `varint` too, which must not move to a larger buffer while the end is set back.
    this.reserve(extra + 8);
    if (extra > 0) this.buffer.copyWithin(start + extra, start, this.end);
    this.end = start - 1;
    this.varint(size);
    this.end += size;
  }
}
