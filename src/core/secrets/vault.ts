import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";

const CIPHER = "aes-256-gcm";
const VERSION_BYTES = 2;
const IV_BYTES = 12;
const TAG_BYTES = 16;

export const MASTER_KEY_BYTES = 32;

/** The row that a secret belongs to. A secret copied to another row does not open. */
export interface SealedFor {
  readonly table: string;
  readonly id: string;
}

/** Encrypts what must be read back. Sealed values live in columns whose names end in `_sealed`. */
export interface Vault {
  seal(secret: string, row: SealedFor): Buffer;
  open(sealed: Buffer, row: SealedFor): string;
}

const boundData = ({ table, id }: SealedFor): Buffer => Buffer.from(`${table}:${id}`);

/** Identifies a master key in the database without revealing it. */
export function fingerprintOf(masterKey: Buffer): Buffer {
  return createHmac("sha256", masterKey).update("panelgate master key fingerprint").digest();
}

export const versionOf = (sealed: Buffer): number => sealed.readUInt16BE();

/** A sealed value is the master key's version, the IV, the ciphertext and the tag. */
export function createVault(masterKey: Buffer, version: number): Vault {
  return {
    seal(secret, row) {
      const header = randomBytes(VERSION_BYTES + IV_BYTES);
      header.writeUInt16BE(version);
      const cipher = createCipheriv(CIPHER, masterKey, header.subarray(VERSION_BYTES)).setAAD(boundData(row));
      return Buffer.concat([header, cipher.update(secret, "utf8"), cipher.final(), cipher.getAuthTag()]);
    },
    open(sealed, row) {
      if (versionOf(sealed) !== version)
        throw new Error(`A secret in ${row.table} has an unknown master key`);
      const iv = sealed.subarray(VERSION_BYTES, VERSION_BYTES + IV_BYTES);
      const decipher = createDecipheriv(CIPHER, masterKey, iv, { authTagLength: TAG_BYTES });
      decipher.setAAD(boundData(row)).setAuthTag(sealed.subarray(-TAG_BYTES));
      const ciphertext = sealed.subarray(VERSION_BYTES + IV_BYTES, -TAG_BYTES);
      return Buffer.concat([decipher.update(ciphertext), decipher.final()]).toString();
    },
  };
}
