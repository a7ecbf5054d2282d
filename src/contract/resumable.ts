/** What the first record of a Download has if it can be resumed. REST then answers a Range from `read`. */
export interface Resumable {
  readonly etag: string;
  readonly size: number;
  /** Good until the stream of records is closed. */
  read(start: number, length: number): AsyncIterable<Uint8Array>;
}
