// An import turns another installation's archive into a backup of this one, which is then restored like any.
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import { type AccountRow, getOwner } from "../../core/tenancy/accounts.js";
import { shown } from "../../homes/disk/refusals.js";
import type { Entry } from "../../homes/tar/entry.js";
import { writeTar } from "../../homes/tar/write-tar.js";
import { type Stretch, writeArchive } from "../backups/archive-file.js";
import { type PartHead, partEntries } from "../backups/part-format.js";
import type { Move } from "../domains/importer.js";
import { invalidArchive } from "./foreign-entries.js";
import { foreignParts, MAX_HEAD_BYTES } from "./foreign-parts.js";
import { type Job, moveOf } from "./job.js";
import { type Rehearsed, rehearse } from "./rehearse.js";

export interface Converted {
  readonly size_bytes: number;
  readonly parts: readonly (Stretch & { domain_name: string; domain_id: string })[];
  readonly leftOut: readonly string[];
}

/** Reads the whole archive, so that nothing is written for one that is damaged. */
async function chooseHeads({ source, order }: Job): Promise<PartHead[]> {
  const wanted = new Set(order.choices.domain_names);
  const heads = new Map<string, PartHead>();
  let bytes = 0;
  for await (const { manifest, records, headBytes } of foreignParts(source)) {
    const { domain_name, username } = manifest;
    if (wanted.size > 0 && !wanted.has(domain_name)) continue;
    if (heads.has(domain_name)) throw invalidArchive(`The archive has ${quote(domain_name)} twice`);
    const [first] = heads.values();
    if (wanted.size === 0 && first && first.manifest.username !== username)
      throw invalidField(
        "domain_names",
        "is required, since the archive holds the domains of several accounts",
      );
    bytes += headBytes;
    if (bytes > MAX_HEAD_BYTES)
      throw invalidField(
        "domain_names",
        `must name fewer domains: their records have over ${MAX_HEAD_BYTES / MIB} MiB`,
      );
    heads.set(domain_name, { manifest, records });
  }
  const stranger = [...wanted].find((name) => !heads.has(name));
  if (stranger) throw invalidField("domain_names", `has ${quote(stranger)}, which is not in the archive`);
  return [...heads.values()];
}

async function assertNothingInTheWay(
  { homes, order }: Job,
  owner: AccountRow,
  parts: readonly PartHead[],
): Promise<void> {
  if (order.choices.overwrite) return;
  const wanted = parts.flatMap(({ manifest }) => manifest.paths);
  const [taken] = await homes.of(owner, order.environment).findTrees({ wanted, neighbours: [] });
  if (taken !== undefined)
    throw new ApiError(
      "ALREADY_EXISTS",
      `${owner.username} has ${shown(taken)}; set overwrite to replace it`,
    );
}

async function* withLinksRehomed(entries: AsyncIterable<Entry>, { rehome }: Move): AsyncGenerator<Entry> {
  for await (const entry of entries) yield { ...entry, target: rehome(entry.target) as Entry["target"] };
}

async function rewrite(
  job: Job,
  owner: AccountRow,
  rehearsed: readonly Rehearsed[],
  path: string,
): Promise<Converted> {
  const awaited = new Map(rehearsed.map((head) => [head.manifest.domain_name, head]));
  const parts: Converted["parts"][number][] = [];
  const size_bytes = await writeArchive(path, async ({ append, spool }) => {
    for await (const { manifest, sections } of foreignParts(job.source)) {
      const head = awaited.get(manifest.domain_name);
      if (!head) continue;
      const files = withLinksRehomed(sections.files, moveOf(job, manifest, owner));
      const stretch = await append(writeTar(partEntries(head, { ...sections, files }, spool)));
      parts.push({ ...stretch, domain_name: manifest.domain_name, domain_id: head.domain_id });
    }
  });
  return { size_bytes, parts, leftOut: rehearsed.flatMap(({ leftOut }) => leftOut) };
}

/** Writes the new backup's archive to `path`. It holds the chosen domains alone. */
export async function convert(job: Job, path: string): Promise<Converted> {
  const before = await job.source.file.stat();
  const rehearsed = await rehearse(job, await chooseHeads(job));
  const owner = await getOwner(job.requester, job.order.account_id);
  await assertNothingInTheWay(job, owner, rehearsed);
  const converted = await rewrite(job, owner, rehearsed, path);
  if ((await job.source.file.stat()).mtimeMs === before.mtimeMs) return converted;
  throw new ApiError("CONFLICT", "The upload changed during the import; ask for it again");
}
