import type { Generated } from "kysely";
import type { Protocol } from "../../../gen/records.js";

interface RollUp {
  bucket: Date;
  route: string;
  status_code: number;
  reason: string;
  requests: number;
  logged: number;
  total_ms: number;
}

declare module "../../core/db/tables.js" {
  interface Tables {
    request_logs: {
      seq: Generated<number>;
      key_id: string;
      request_id: string;
      created_at: Date;
      charged_at: Date | null;
      response_time_ms: number;
      status_code: number;
      reason: string;
      protocol: Protocol;
      method: string;
      path: string;
      route: string;
      ip: string;
    };
    usage_pending: RollUp & { key_id: string | null };
    usage_outcomes: RollUp & { key_id: string; span: number };
    usage_totals: RollUp & { span: number };
    usage_shelves: RollUp & { shelf: string; span: number };
  }
}
