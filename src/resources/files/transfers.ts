import { randomUUID } from "node:crypto";
import { posix } from "node:path";
import type { DownloadFileResponse, UploadFileRequest, UploadFileResponse } from "../../../gen/records.js";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { filePartOf } from "../../contract/file-part.js";
import { MIB } from "../../contract/limits.js";
import { childPath } from "../../homes/disk/entries.js";
import { SIZE_PREFIX_BYTES } from "../../homes/disk/reading.js";
import type { Reading, Writing } from "./access.js";
import { absolutePath, checkName } from "./paths.js";
import { showEntry } from "./views.js";

const MAX_UPLOAD_MIB = 256;

async function targetOf(
  { home, inside }: Reading,
  { target_path, filename }: UploadFileRequest,
): Promise<string> {
  const target = inside(target_path, "target_path");
  if (filename === "") {
    if (target === "")
      throw invalidField("filename", "is required, unless target_path is the file's own path");
    return target;
  }
  const name = checkName(filename, "filename");
  const there = await home.describe(target);
  // Some callers give the file's whole path, and their HTTP library adds its name to the part anyway.
  if (!there?.isFolder && posix.basename(target) === name && !target_path.endsWith("/")) return target;
  if (there && !there.isFolder) throw invalidField("target_path", "must be a folder");
  return childPath(target, name);
}

export async function upload(writing: Writing, request: UploadFileRequest): Promise<UploadFileResponse> {
  const { owner, home, quota, did } = writing;
  const { offset, more, upload_id, overwrite = true } = request;
  const { size, bytes } = filePartOf(request, request.file);
  const received = offset + size;
  if (received > MAX_UPLOAD_MIB * MIB)
    throw new ApiError("PAYLOAD_TOO_LARGE", `An uploaded file must be ${MAX_UPLOAD_MIB} MiB at most`);
  if (offset > 0 && !upload_id) throw invalidField("upload_id", "is required for each chunk but the first");

  const file = { path: await targetOf(writing, request), field: "target_path", size, overwrite, quota };
  const chunk = { uploadId: upload_id ?? randomUUID(), offset, isFirst: !upload_id, isLast: !more };
  const entry = await (chunk.isFirst && chunk.isLast
    ? home.write(file, bytes())
    : home.writeChunk({ ...file, ...chunk }, bytes()));
  const path = absolutePath(owner, entry?.path ?? file.path);
  const progress = { path, name: posix.basename(path), received };
  if (!entry) return { ...progress, upload_id: chunk.uploadId };
  did("uploaded", entry.path);
  return { ...progress, file: showEntry(owner, entry) };
}

export async function* download(
  { home, inside }: Reading,
  path: string,
): AsyncGenerator<DownloadFileResponse> {
  const relative = inside(path);
  let start: Buffer | undefined = Buffer.alloc(0);
  for await (const data of home.readSized(relative)) {
    if (!start) {
      yield { data };
      continue;
    }
    start = Buffer.concat([start, data]);
    if (start.length < SIZE_PREFIX_BYTES) continue;
    const size = Number(start.readBigUInt64BE());
    yield { data: start.subarray(SIZE_PREFIX_BYTES), filename: posix.basename(relative), size };
    start = undefined;
  }
}
