import { posix } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { invalidField, quote } from "../../contract/api-error.js";
import { inHome } from "../disk/confine.js";
import type { Entry } from "../disk/entries.js";
import { type Member, membersOf } from "../disk/members.js";
import { openBudget, type Quota } from "../disk/quota.js";
import { type Bytes, locateFile, publish, staging, withNewFile, writeChunks } from "../disk/staging.js";
import { assertDistinctNames, findSource } from "../disk/transfer.js";
import { bytesOf } from "../disk/tree.js";
import { newInodes } from "../disk/writing.js";

export interface Compression {
  readonly sources: readonly string[];
  readonly archive: string;
  /** The name in the archive of a source that is the home itself. */
  readonly homeName: string;
  readonly overwrite: boolean;
  readonly quota: Quota;
}

export function compress(root: string, request: Compression): Promise<Entry> {
  return inHome(root, async (home) => {
    const place = await locateFile(home, request.archive, request.overwrite, "archive_path");
    const format = /\.(zip|tar|tar\.gz|tgz)$/.exec(request.archive.toLowerCase())?.[1];
    if (!format) throw invalidField("archive_path", "must end in .zip, .tar, .tar.gz or .tgz");
    assertDistinctNames(request.sources);
    const trees: AsyncIterable<Member>[] = [];
    for (const path of request.sources)
      trees.push(membersOf(await findSource(home, path), posix.basename(path) || request.homeName));
    const charge = await openBudget(home.top, request.quota);
    charge({ bytes: -bytesOf(place.stats), inodes: newInodes(place) });

    async function* members(): AsyncGenerator<Member> {
      for (const tree of trees) {
        for await (const member of tree) {
          if (member.names.some(Buffer.isBuffer))
            throw invalidField(
              "source_paths",
              `has ${quote(member.names.join("/"))}, whose name is not UTF-8`,
            );
          yield member;
        }
      }
    }
    async function* charged(bytes: Bytes): AsyncGenerator<Uint8Array> {
      for await (const chunk of bytes) {
        charge({ bytes: chunk.length });
        yield chunk;
      }
    }

    const pack = format === "zip" ? (await import("./zip.js")).packZip : (await import("./tar.js")).packTar;
    return staging(home, (staged) =>
      withNewFile(staged, async (handle) => {
        const store = (bytes: Bytes): Promise<number> => writeChunks(handle, charged(bytes));
        const packed = pack(members());
        await (format.endsWith("gz")
          ? pipeline(packed, createGzip({ chunkSize: 256 * 1024 }), store)
          : store(packed));
        return publish(handle, staged, place);
      }),
    );
  });
}
