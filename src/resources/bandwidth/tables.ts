import type { ColumnType, Generated } from "kysely";
import type { Environment } from "../../../gen/records.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    bandwidth_usage: {
      id: Generated<string>;
      environment: Generated<Environment>;
      user_id: string;
      domain_id: string | null;
      month: string;
      bytes: number;
      requests: number;
    };
    access_log_positions: {
      domain_id: string;
      host: string;
      version: number;
      bookmarks: ColumnType<unknown, string, string>;
    };
  }
}
