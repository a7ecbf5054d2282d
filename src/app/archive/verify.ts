import { MIGRATIONS } from "../../core/db/migrations/index.js";
import { KEY_SETTING, readMasterKeys } from "../../core/secrets/master-key.js";
import { fingerprintOf } from "../../core/secrets/vault.js";
import { damaged } from "../../homes/tar/read-tar.js";
import { OperatorError } from "../../support/errors.js";
import type { Settings } from "../settings.js";
import { FORMAT, GAPS, MANIFEST, type Manifest, readArchive, textOf } from "./format.js";
import type { Gap } from "./shares.js";

export interface Verified extends Manifest {
  readonly gaps: readonly Gap[];
}

async function refuseWrongKey({ hasMasterKey, fingerprints }: Manifest, settings: Settings): Promise<void> {
  if (hasMasterKey && settings.masterKey === undefined) return;
  const keys = settings.masterKey === undefined ? [] : await readMasterKeys(settings);
  const given = keys.map((key) => fingerprintOf(key).toString("hex"));
  if (fingerprints.every((fingerprint) => given.includes(fingerprint))) return;
  const remedy = hasMasterKey
    ? "unset it, and the key in the backup is used"
    : "the backup does not contain that key";
  throw new OperatorError(`${KEY_SETTING} must hold the master key of the time of the backup: ${remedy}.`);
}

/** Reads the whole archive, and refuses one that could not be restored with these settings. Writes nothing. */
export async function verifyArchive(file: string, settings: Settings): Promise<Verified> {
  let manifest: Manifest | undefined;
  let gaps: Gap[] = [];
  for await (const entry of readArchive(file)) {
    if (entry.path === GAPS) gaps = JSON.parse(await textOf(entry));
    if (manifest) continue;
    if (entry.path !== MANIFEST) break;
    manifest = JSON.parse(await textOf(entry)) as Manifest;
  }
  if (!manifest) throw damaged(`it does not begin with ${MANIFEST}`);
  if (manifest.format > FORMAT || !manifest.database.migrations.every((name) => name in MIGRATIONS))
    throw new OperatorError(
      `${file} is from a newer release of Panelgate (${manifest.release}): upgrade this one.`,
    );
  await refuseWrongKey(manifest, settings);
  return { ...manifest, gaps };
}
