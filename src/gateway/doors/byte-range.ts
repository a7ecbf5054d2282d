import { ApiError } from "../../contract/api-error.js";

export interface ByteRange {
  readonly start: number;
  /** 0 if the range has none of the content's bytes. */
  readonly length: number;
}

/** Reads one range of RFC 9110. Several, or a malformed one, give undefined: the whole is sent. */
export function readRange(header: string | undefined, size: number): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? "") ?? [];
  if (!first && !last) return undefined;
  if (first && last && Number(last) < Number(first)) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(Number(last) + 1, size) : size;
  return { start, length: Math.max(0, end - start) };
}

export const beyondEnd = (size: number): ApiError =>
  new ApiError("RANGE_NOT_SATISFIABLE", `Range must start before the end, and there are ${size} bytes`);
