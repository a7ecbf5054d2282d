import {
  CloudflareCredentialsSchema,
  CloudflarePurgeSchema,
  CloudflareRecordSchema,
  CloudflareSettingSchema,
} from "../../../gen/panelgate/v1/cloudflare_pb.js";
import type { Subject } from "../../core/tenancy/change.js";
import { defineResource, type RowOf } from "../../core/tenancy/resource.js";

const readScope = "cloudflare:read";

export const credentials = defineResource({
  table: "cloudflare_credentials",
  noun: "cloudflare_credentials",
  schema: CloudflareCredentialsSchema,
  readScope,
  nameField: "user_id",
});

export type CredentialsRow = RowOf<typeof credentials>;

export const RECORD: Subject = {
  noun: "cloudflare_record",
  schema: CloudflareRecordSchema,
  readScope,
  nameField: "name",
};
export const SETTING: Subject = {
  noun: "cloudflare_setting",
  schema: CloudflareSettingSchema,
  readScope,
  nameField: "setting",
};
export const CACHE: Subject = {
  noun: "cloudflare_cache",
  schema: CloudflarePurgeSchema,
  readScope,
  nameField: "zone_id",
};
