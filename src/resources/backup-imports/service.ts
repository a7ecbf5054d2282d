import { randomUUID } from "node:crypto";
import { ApiError, invalidField } from "../../contract/api-error.js";
import { filePartOf } from "../../contract/file-part.js";
import { MASTER_KEY_BYTES } from "../../core/secrets/vault.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import { isAdministrator } from "../../core/tenancy/caller.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { statOf } from "../../homes/disk/folder.js";
import { DAY, HOUR } from "../../support/time.js";
import { awaitEnd } from "../backups/await-end.js";
import { assertCompleted, EXTENSION, newArchiveName } from "../backups/rules.js";
import { archiveKeyOf, backups, findBackup } from "../backups/store.js";
import { assertFeature } from "../plans/limits.js";
import { followRestores } from "./outcome.js";
import { imports } from "./store.js";
import { dropOldUploads, noUpload, type Upload, uploadPath, writeChunk } from "./uploads.js";
import { type ImportParts, startImportWork } from "./work.js";

const KEPT_FOR = 30 * DAY;

function assertAdministrator({ caller }: Reader, deed: string): void {
  if (!isAdministrator(caller.account.role))
    throw new ApiError("NOT_PERMITTED", `Only an administrator can ${deed}`);
}

const uploadOf = ({ caller }: Reader, upload_name: string): Upload => ({
  environment: caller.environment,
  user_id: caller.account.id,
  upload_name,
});

/** The refusal does not quote it. */
function readKey(given: string): string {
  const key = Buffer.from(given, "base64");
  if (key.length === MASTER_KEY_BYTES) return key.toString("base64");
  throw invalidField("archive_key", "must be the 44 characters that the other installation revealed");
}

export function backupImportService(parts: ImportParts): Handlers<"BackupImportService"> {
  const { db, jobs, vault, clock, settings } = parts;
  const queue = startImportWork(parts);
  followRestores(parts);
  jobs.recur("Dropping old uploads and imports", HOUR, async () => {
    await dropOldUploads(settings, clock());
    await db
      .deleteFrom("backup_imports")
      .where("finished_at", "<", new Date(clock() - KEPT_FOR))
      .execute();
  });

  return {
    // A provider's own certificate may be on a tenant's domain, so the tenant's key is not enough.
    revealBackupKey: ({ filename }, tenant) =>
      tenant.change(async (change) => {
        const backup = await findBackup(change, filename);
        assertAdministrator(change, "see an archive's key");
        assertCompleted(backup, "moved");
        await change.announce(backups, "key_revealed", backup);
        return { archive_key: archiveKeyOf(vault, backup) };
      }),

    async uploadBackup(request, tenant) {
      assertAdministrator(tenant, "upload an archive");
      const path = uploadPath(settings, uploadOf(tenant, request.upload_name));
      tenant.mustFinish();
      const received = await writeChunk(path, request.offset, filePartOf(request, request.file));
      return tenant.change(async () => ({ received }));
    },

    async importBackup({ upload_name, user_id, archive_key, wait_seconds, ...choices }, tenant) {
      const started = await tenant.change(async (change) => {
        const owner = await getOwner(change, user_id);
        assertAdministrator(change, "import an archive");
        await assertFeature(change, owner, "backup_enabled");
        if (archive_key && choices.without_secrets)
          throw invalidField("without_secrets", "cannot go with archive_key");
        const [id, upload] = [randomUUID(), uploadOf(change, upload_name)];
        const archive_key_sealed = archive_key
          ? vault.seal(readKey(archive_key), { table: imports.table, id })
          : null;
        if (!(await statOf(uploadPath(settings, upload)))) throw noUpload(upload);
        const filename = newArchiveName(change.now) + EXTENSION;
        await queue.add(change, {
          id,
          backup: { id: randomUUID(), environment: upload.environment, filename },
        });
        return change.insert(imports, { ...upload, id, account_id: owner.id, choices, archive_key_sealed });
      });
      const row = await awaitEnd(tenant, imports, started, "status", wait_seconds);
      if (row.error_reason) throw new ApiError(row.error_reason, row.error);
      return { ...started, ...row };
    },

    getBackupImport: ({ id }, tenant) => tenant.get(imports, id),
  };
}
