import type { Generated } from "kysely";

/** An offered key has sealed nothing yet. The newest active key seals. A retired one opens nothing. */
export type MasterKeyState = "offered" | "active" | "retired";

export interface OperationTables {
  master_keys: { version: number; fingerprint: Buffer; state: Generated<MasterKeyState> };
  master_key_holders: {
    id: string;
    name: string;
    public_key: Buffer;
    holds: number;
    seals: number;
    envelope: Buffer | null;
    envelope_version: number | null;
    seen_at: Generated<Date>;
  };
}
