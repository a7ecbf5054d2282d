import { ApiError } from "../../contract/api-error.js";
import { createVault, type Vault, versionOf } from "./vault.js";

/** A vault with several master keys, as there are during a rotation. */
export interface Keyring extends Vault {
  /** By version. */
  readonly keys: Map<number, Buffer>;
  /** The version that seals. */
  sealing: number;
}

export function createKeyring(keys: Map<number, Buffer>, sealing: number): Keyring {
  function vaultOf(version: number): Vault {
    const key = keys.get(version);
    if (!key) throw new ApiError("UNAVAILABLE", `This server lacks master key ${version}; try again shortly`);
    return createVault(key, version);
  }
  const keyring: Keyring = {
    keys,
    sealing,
    seal: (secret, row) => vaultOf(keyring.sealing).seal(secret, row),
    open: (sealed, row) => vaultOf(versionOf(sealed)).open(sealed, row),
  };
  return keyring;
}
