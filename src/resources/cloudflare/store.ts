import {
  CloudflareCredentialsSchema,
  CloudflarePurgeSchema,
  CloudflareRecordSchema,
  CloudflareSettingSchema,
} from "../../../gen/panelgate/v1/cloudflare_pb.js";
import type { OwnedColumns } from "../../core/db/columns.js";
import type { Subject } from "../../core/tenancy/change.js";
import { defineResource, LIFE, type RowOf } from "../../core/tenancy/resource.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    cloudflare_credentials: OwnedColumns & {
      token_sealed: Buffer;
      updated_at: Date;
    };
    cloudflare_security_levels: { user_id: string; zone_id: string; level: string };
  }
}

const readScope = "cloudflare:read";

export const credentials = defineResource({
  table: "cloudflare_credentials",
  noun: "cloudflare_credentials",
  schema: CloudflareCredentialsSchema,
  readScope,
  nameField: "user_id",
  ceiling: "a unique constraint",
});

export type CredentialsRow = RowOf<typeof credentials>;

export const RECORD: Subject = {
  noun: "cloudflare_record",
  verbs: LIFE,
  schema: CloudflareRecordSchema,
  readScope,
  nameField: "name",
};
export const SETTING: Subject = {
  noun: "cloudflare_setting",
  verbs: ["updated"],
  schema: CloudflareSettingSchema,
  readScope,
  nameField: "setting",
};
export const CACHE: Subject = {
  noun: "cloudflare_cache",
  verbs: ["purged"],
  schema: CloudflarePurgeSchema,
  readScope,
  nameField: "zone_id",
};
