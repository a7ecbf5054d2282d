import { posix } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type { ArchiveFormat } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import { inHome } from "../disk/confine.js";
import type { Entry } from "../disk/entries.js";
import { membersOf } from "../disk/members.js";
import { openBudget, type Quota } from "../disk/quota.js";
import { type Bytes, locateFile, publish, staging, withNewFile, writeChunks } from "../disk/staging.js";
import { assertDistinctNames, findSource } from "../disk/transfer.js";
import { bytesOf } from "../disk/tree.js";
import { newInodes } from "../disk/writing.js";
import type { Entry as Member } from "../tar/entry.js";
import { END_OF_TAR, writeTar } from "../tar/write-tar.js";
import { writeZip } from "./write-zip.js";

export interface Compression {
  readonly sources: readonly string[];
  readonly archive: string;
  /** By default, the one that the archive's name ends in. */
  readonly format?: ArchiveFormat | undefined;
  /** The name in the archive of a source that is the home itself. */
  readonly homeName: string;
  readonly overwrite: boolean;
  readonly quota: Quota;
}

/** With those that cannot be made here, since such a name would mislead. */
const ENDING = /\.(zip|tar|tar\.gz|tgz|gz|bz2|tbz2?|xz|txz|zst|7z|rar)$/;

const inFull = (ending: string): string => (ending === "tgz" ? "tar.gz" : ending);

function formatOf({ archive, format }: Compression): string {
  const ending = ENDING.exec(archive.toLowerCase())?.[1];
  if (format && ending && inFull(format) !== inFull(ending))
    throw invalidField("format", `is ${format}, but archive_path ends in .${ending}`);
  const chosen = inFull(format ?? ending ?? "");
  if (["zip", "tar", "tar.gz"].includes(chosen)) return chosen;
  throw invalidField(
    "archive_path",
    "must end in .zip, .tar, .tar.gz or .tgz, or have no such ending and a format",
  );
}

export function compress(root: string, request: Compression): Promise<Entry> {
  return inHome(root, async (home) => {
    const place = await locateFile(home, request.archive, request.overwrite, "archive_path");
    const format = formatOf(request);
    assertDistinctNames(request.sources);
    const trees: AsyncIterable<Member>[] = [];
    for (const path of request.sources)
      trees.push(membersOf(await findSource(home, path), posix.basename(path) || request.homeName));
    const charge = await openBudget(home.top, request.quota);
    charge({ bytes: -bytesOf(place.stats), inodes: newInodes(place) });

    async function* members(): AsyncGenerator<Member> {
      for (const tree of trees) {
        for await (const member of tree)
          yield member.type === "folder" ? { ...member, path: `${member.path}/` } : member;
      }
    }
    async function* tar(): AsyncGenerator<Buffer> {
      yield* writeTar(members(), { isCompact: true });
      yield END_OF_TAR;
    }
    async function* charged(bytes: Bytes): AsyncGenerator<Uint8Array> {
      for await (const chunk of bytes) {
        charge({ bytes: chunk.length });
        yield chunk;
      }
    }

    const packed = format === "zip" ? writeZip(members()) : tar();
    return staging(home, (staged) =>
      withNewFile(staged, async (handle) => {
        const store = (bytes: Bytes): Promise<number> => writeChunks(handle, charged(bytes));
        await (format.endsWith("gz")
          ? pipeline(packed, createGzip({ chunkSize: 256 * 1024 }), store)
          : store(packed));
        return publish(handle, staged, place);
      }),
    );
  });
}
