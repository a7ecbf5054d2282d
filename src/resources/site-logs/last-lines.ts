import { buffer } from "node:stream/consumers";
import { openLog } from "../bandwidth/log-file.js";

const MOST_BYTES = 2 * 1024 * 1024;

/** The last whole lines of a log, and of the one that was rotated before it if they are too few. */
export async function lastLines(path: string, count: number): Promise<string[]> {
  let lines: string[] = [];
  let room = MOST_BYTES;
  for (const each of [path, `${path}.1`]) {
    const file = lines.length < count && room > 0 ? await openLog(each) : undefined;
    if (!file) continue;
    const start = Math.max(0, file.size - room);
    const bytes = await buffer(file.read(start)).finally(() => file.close());
    room -= bytes.length;
    // The first line may be cut, and the last still being written.
    lines = bytes
      .toString()
      .split("\n")
      .slice(start > 0 ? 1 : 0, -1)
      .concat(lines);
  }
  return lines.slice(-count);
}
