// Uploads wait beside the backups, in the folder that nodes share. Each is a file, with no row.
import { constants } from "node:fs";
import { mkdir, open, readdir, rm, statfs } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Environment } from "../../../gen/records.js";
import { ApiError, quote } from "../../contract/api-error.js";
import type { FilePart } from "../../contract/file-part.js";
import { ignoring, statOf } from "../../homes/disk/folder.js";
import { DAY } from "../../support/time.js";
import { archivePath, SPARE_BYTES } from "../backups/archive-file.js";

export type Folders = Parameters<typeof archivePath>[0];

export interface Upload {
  readonly environment: Environment;
  readonly user_id: string;
  readonly upload_name: string;
}

const folderOf = (settings: Folders, environment: Environment): string =>
  archivePath(settings, { environment, filename: "uploads" });

export const uploadPath = (settings: Folders, { environment, user_id, upload_name }: Upload): string =>
  join(folderOf(settings, environment), `${user_id}-${upload_name}`);

export const noUpload = ({ upload_name }: Upload): ApiError =>
  new ApiError("NOT_FOUND", `No upload has the name ${quote(upload_name)}`);

/** Resolves to how many bytes the upload then has. */
export async function writeChunk(path: string, offset: number, { size, bytes }: FilePart): Promise<number> {
  const received = Number((await statOf(path))?.size ?? 0);
  if (size === 0) return received;
  if (offset > received)
    throw new ApiError("CONFLICT", `offset is ${offset}, and ${received} bytes have arrived`, {
      field: "offset",
    });
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const { bavail, bsize } = await statfs(dirname(path));
  if (bavail * bsize < size + SPARE_BYTES)
    throw new ApiError("UNAVAILABLE", "The server's disk has no room for this");
  const file = await open(path, constants.O_WRONLY | constants.O_CREAT | constants.O_APPEND, 0o600);
  try {
    await file.truncate(offset);
    for await (const chunk of bytes()) await file.appendFile(chunk);
    await file.sync();
  } finally {
    await file.close();
  }
  return offset + size;
}

export async function dropOldUploads(settings: Folders, now: number): Promise<void> {
  for (const folder of [folderOf(settings, "live"), folderOf(settings, "test")]) {
    for (const name of (await readdir(folder).catch(ignoring("ENOENT", "ENOTDIR"))) ?? []) {
      const stats = await statOf(join(folder, name));
      if (stats && now - stats.mtimeMs > DAY) await rm(join(folder, name), { force: true });
    }
  }
}
