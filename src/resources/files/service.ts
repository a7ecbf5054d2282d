import type { CopyFilesRequest, CopyFilesResponse, FileEntry } from "../../../gen/records.js";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { MIB } from "../../contract/limits.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import { childPath } from "../../homes/disk/entries.js";
import { homeOf } from "../accounts/home-path.js";
import { domains } from "../domains/store.js";
import type { Writing } from "./access.js";
import { createHomeAccess, type HomeParts } from "./access.js";
import { compress, extract } from "./archives.js";
import { absolutePath, checkName } from "./paths.js";
import { download, upload } from "./transfers.js";
import { trashHandlers } from "./trash.js";
import { showEntry, sortEntries } from "./views.js";

const MAX_CONTENT_MIB = 16;

async function writeText(
  writing: Writing,
  path: string,
  text: string,
  overwrite: boolean,
): Promise<FileEntry> {
  const { owner, home, quota, did } = writing;
  const bytes = Buffer.from(text);
  if (bytes.length > MAX_CONTENT_MIB * MIB) {
    const details = `content must be ${MAX_CONTENT_MIB} MiB at most; upload a larger file`;
    throw new ApiError("PAYLOAD_TOO_LARGE", details, { field: "content" });
  }
  const entry = await home.write({ path, field: "path", size: bytes.length, overwrite, quota }, [bytes]);
  did(entry.isNew ? "created" : "updated", entry.path);
  return showEntry(owner, entry);
}

async function transfer(
  writing: Writing,
  action: "copy" | "move",
  request: CopyFilesRequest,
): Promise<CopyFilesResponse> {
  const { owner, home, inside, quota, did } = writing;
  const sources = request.source_paths.map((path) => inside(path, "source_paths"));
  const destination = inside(request.destination_path, "destination_path");
  const intoFolder = request.destination_path.endsWith("/");
  const entries = await home[action]({
    sources,
    destination,
    intoFolder,
    overwrite: request.overwrite,
    quota,
  });
  for (const [index, { path }] of entries.entries())
    did(action === "copy" ? "copied" : "moved", path, sources[index]);
  return { files: entries.map((entry) => showEntry(owner, entry)) };
}

export function fileService(parts: HomeParts): Handlers<"FileService"> {
  const { read, write, writeAtLength } = createHomeAccess(parts);
  return {
    async listFiles(request, tenant) {
      const { owner, home, inside } = await read(tenant, request.user_id);
      const path = inside(request.path);
      const entries = await tenant.inTurn("files", () => home.list(path, request.show_hidden));
      const { rows, ...page } = pageOf(sortEntries(entries, request), request);
      return {
        ...page,
        path: absolutePath(owner, path),
        files: rows.map((entry) => showEntry(owner, entry)),
      };
    },

    async listAccessibleDirectories({ user_id }, tenant) {
      const { owner } = await read(tenant, user_id);
      const roots = (await tenant.all(domains, { user_id: owner.id })).map((domain) => domain.document_root);
      return { directories: [...new Set([homeOf(owner), ...roots])] };
    },

    async getFileContent({ user_id, path }, tenant) {
      const { owner, home, inside } = await read(tenant, user_id);
      const file = await tenant.inTurn("files", () => home.readText(inside(path), MAX_CONTENT_MIB * MIB));
      return { ...showEntry(owner, file), content: file.content };
    },

    writeFileContent({ user_id, path, content }, tenant) {
      // Otherwise a misspelt field would empty the file.
      if (content === undefined) throw invalidField("content", 'is required; send "" to empty the file');
      return write(tenant, user_id, (writing) => writeText(writing, writing.inside(path), content, true));
    },

    createFile: ({ user_id, path: parent, name, type = "file", content }, tenant) =>
      write(tenant, user_id, async (writing) => {
        const { owner, home, inside, quota, did } = writing;
        const path = childPath(inside(parent), checkName(name, "name"));
        if (type === "file") return writeText(writing, path, content, false);
        if (content !== "") throw invalidField("content", "must be empty for a folder");
        const entry = await home.makeFolder(path, { quota, mayExist: false });
        did("created", entry.path);
        return showEntry(owner, entry);
      }),

    ...trashHandlers(parts),

    renameFile: ({ user_id, path, new_name }, tenant) =>
      write(tenant, user_id, async ({ owner, home, inside, did }) => {
        const entry = await home.renameEntry(inside(path), checkName(new_name, "new_name"));
        did("renamed", entry.path, inside(path));
        return showEntry(owner, entry);
      }),

    setFilePermissions: ({ user_id, path, permissions, recursive, ...named }, tenant) =>
      (recursive ? writeAtLength : write)(tenant, user_id, async ({ owner, home, inside, did }) => {
        for (const field of ["owner", "group"] as const) {
          if (named[field] !== "" && named[field].toLowerCase() !== owner.username)
            throw invalidField(field, `must be ${owner.username}: files always belong to their account`);
        }
        const entry = await home.setPermissions(inside(path), Number.parseInt(permissions, 8), { recursive });
        did("permissions_changed", entry.path);
        return showEntry(owner, entry);
      }),

    copyFiles: (request, tenant) =>
      writeAtLength(tenant, request.user_id, (writing) => transfer(writing, "copy", request)),

    moveFiles: (request, tenant) =>
      write(tenant, request.user_id, (writing) => transfer(writing, "move", request)),

    compressFiles: (request, tenant) =>
      writeAtLength(tenant, request.user_id, (writing) => compress(writing, request)),

    extractArchive: (request, tenant) =>
      writeAtLength(tenant, request.user_id, (writing) => extract(writing, request, tenant)),

    uploadFile: (request, tenant) => write(tenant, request.user_id, (writing) => upload(writing, request)),

    async *downloadFile({ user_id, path }, tenant) {
      yield* download(await read(tenant, user_id), path);
    },
  };
}
