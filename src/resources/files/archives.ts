import { posix } from "node:path";
import type {
  CompressFilesRequest,
  ExtractArchiveRequest,
  ExtractArchiveResponse,
  FileEntry,
} from "../../../gen/records.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import type { Writing } from "./access.js";
import { absolutePath } from "./paths.js";
import { showEntry } from "./views.js";

export async function compress(
  { owner, home, inside, quota, did }: Writing,
  { source_paths, archive_path, overwrite, format }: CompressFilesRequest,
): Promise<FileEntry> {
  const sources = source_paths.map((path) => inside(path, "source_paths"));
  const archive = inside(archive_path, "archive_path");
  const entry = await home.compress({ sources, archive, format, homeName: owner.username, overwrite, quota });
  did("compressed", entry.path);
  return showEntry(owner, entry);
}

export async function extract(
  { owner, home, inside, quota, did }: Writing,
  { archive_path, destination_path, overwrite = true, remove_archive, encoding }: ExtractArchiveRequest,
  tenant: Tenant,
): Promise<ExtractArchiveResponse> {
  const archive = inside(archive_path, "archive_path");
  const { path, entries, size, removed, warnings } = await home.extract({
    archive,
    destination: inside(destination_path || posix.dirname(archive), "destination_path"),
    homePath: absolutePath(owner, ""),
    removeArchive: remove_archive,
    encoding,
    overwrite,
    quota,
  });
  did("extracted", path, archive);
  if (removed !== undefined) did("deleted", removed);
  for (const warning of warnings) tenant.warn(warning);
  return { path: absolutePath(owner, path), entries, size };
}
