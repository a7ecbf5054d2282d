import { createPublicKey, diffieHellman, generateKeyPairSync, hkdfSync, type KeyObject } from "node:crypto";
import { createVault, MASTER_KEY_BYTES, type Vault } from "../../core/secrets/vault.js";

const PUBLIC_KEY_BYTES = 44;
const DER = { type: "spki", format: "der" } as const;
const PURPOSE = { table: "master_key_holders", id: "envelope" };

export interface KeyPair {
  readonly publicKey: Buffer;
  readonly privateKey: KeyObject;
}

export function createKeyPair(): KeyPair {
  const { publicKey, privateKey } = generateKeyPairSync("x25519");
  return { publicKey: publicKey.export(DER), privateKey };
}

/**
 * Takes both a private key and the old master key. So the old key and a copy of the database do not give
 * the new one, and someone who can write to the database can neither ask for a key nor plant one.
 */
function sharedVault(privateKey: KeyObject, publicKey: Buffer, oldKey: Buffer): Vault {
  const shared = diffieHellman({ privateKey, publicKey: createPublicKey({ key: publicKey, ...DER }) });
  const key = hkdfSync("sha256", shared, oldKey, "panelgate master key envelope", MASTER_KEY_BYTES);
  return createVault(Buffer.from(key), 0);
}

export function closeEnvelope(newKey: Buffer, recipient: Buffer, oldKey: Buffer): Buffer {
  const { publicKey, privateKey } = createKeyPair();
  const sealed = sharedVault(privateKey, recipient, oldKey).seal(newKey.toString("base64"), PURPOSE);
  return Buffer.concat([publicKey, sealed]);
}

export function openEnvelope(envelope: Buffer, privateKey: KeyObject, oldKey: Buffer): Buffer {
  const vault = sharedVault(privateKey, envelope.subarray(0, PUBLIC_KEY_BYTES), oldKey);
  return Buffer.from(vault.open(envelope.subarray(PUBLIC_KEY_BYTES), PURPOSE), "base64");
}
