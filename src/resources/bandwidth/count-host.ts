import { stat } from "node:fs/promises";
import type { Core } from "../../core/module.js";
import { codeOf } from "../../support/errors.js";
import { DAY, floorTo, SECOND } from "../../support/time.js";
import { type Bookmark, forgetLost, type HeadedFile, placeBookmarks } from "./bookmarks.js";
import { commit, type LoggedHost, type Tally } from "./ledger.js";
import { ignoreMissing, isCurrent, type LogFile, openLog, stampOf } from "./log-file.js";
import { parseAccessLine } from "./parse-line.js";
import { readLines } from "./read-lines.js";
import { monthOf } from "./usage.js";

export interface Counting extends Pick<Core, "db" | "clock" | "logger"> {
  readonly signal: AbortSignal;
}

/** The most of a log that a crash makes us read again. */
const BYTES_PER_COMMIT = 16 * 1024 * 1024;

/** A damaged archive must not hold up the files after it. */
function skipDamage({ logger }: Counting, file: LogFile, err: unknown): undefined {
  if (!codeOf(err)?.startsWith("Z_")) throw err;
  logger.warn({ err, file: file.path }, "An access log is damaged, and is counted only up to the damage");
}

/** Adds the lines to the tally, and returns how many could not be read. */
function addLines(tally: Tally, lines: readonly string[], host: LoggedHost): number {
  // Earlier lines are those of an earlier site with this name.
  const since = floorTo(host.created_at.getTime(), SECOND);
  let unreadable = 0;
  let day = { number: Number.NaN, month: "" };
  for (const line of lines) {
    const request = parseAccessLine(line);
    if (!request) unreadable++;
    if (!request || request.time < since) continue;
    const number = floorTo(request.time, DAY);
    if (number !== day.number) day = { number, month: monthOf(new Date(number)) };
    const { bytes = 0, requests = 0 } = tally.get(day.month) ?? {};
    tally.set(day.month, { bytes: bytes + request.bytes, requests: requests + 1 });
  }
  return unreadable;
}

/** False when what was read could not be committed, which leaves the host for the next count. */
async function countFile(
  parts: Counting,
  host: LoggedHost,
  file: LogFile,
  bookmark: Bookmark,
): Promise<boolean> {
  const tally: Tally = new Map();
  let { offset } = bookmark;
  let unreadable = 0;

  async function save(stamp?: string): Promise<boolean> {
    const tail = await file.tail(offset);
    // If it was truncated under us, some of what was read may be the next generation's.
    if (!file.isCompressed && (await file.head()) !== bookmark.head) return false;
    Object.assign(bookmark, { inode: file.inode, offset, tail, stamp });
    const committed = await commit(parts.db, host, tally);
    tally.clear();
    return committed;
  }

  try {
    for await (const { lines, end } of readLines(file.read(offset), offset)) {
      parts.signal.throwIfAborted();
      unreadable += addLines(tally, lines, host);
      offset = end;
      if (offset - bookmark.offset >= BYTES_PER_COMMIT && !(await save())) return false;
    }
  } catch (error) {
    skipDamage(parts, file, error);
  }
  if (unreadable > 0) {
    parts.logger.warn(
      { file: file.path, lines: unreadable },
      "Lines not in the combined format were skipped",
    );
  }
  return save(file.stamp);
}

/** Counts what is new in one host's logs, current and rotated. */
export async function countHost(parts: Counting, host: LoggedHost, paths: readonly string[]): Promise<void> {
  const settled = new Set<Bookmark>();
  const opened: LogFile[] = [];
  try {
    const files: HeadedFile[] = [];
    // The current file comes last, and is opened if any other is: a copy is recognised by comparing with it.
    for (const path of paths.toSorted((a, b) => Number(isCurrent(a)) - Number(isCurrent(b)))) {
      const stats = await stat(path, { bigint: true }).catch(ignoreMissing);
      if (!stats?.size) continue;
      const bookmark = host.bookmarks.find(({ stamp }) => stamp === stampOf(stats));
      if (bookmark && !(isCurrent(path) && opened.length > 0)) {
        settled.add(bookmark);
        continue;
      }
      const file = await openLog(path);
      if (!file) continue;
      const isTwin = opened.some(({ inode }) => inode === file.inode);
      opened.push(file);
      // Names shifted between two steps. The next count sees the outcome.
      if (isTwin || file.inode !== String(stats.ino)) return;
      const head = await file.head().catch((error) => skipDamage(parts, file, error));
      if (head) files.push({ file, head });
    }

    const placed = await placeBookmarks(
      files,
      host.bookmarks.filter((each) => !settled.has(each)),
    );
    host.bookmarks = forgetLost(host.bookmarks, new Set([...settled, ...placed.values()]), parts.clock());
    for (const [file, bookmark] of placed) {
      if (!host.bookmarks.includes(bookmark)) host.bookmarks.push(bookmark);
      if (!(await countFile(parts, host, file, bookmark))) return;
    }
  } finally {
    await Promise.all(opened.map((file) => file.close()));
  }
}
