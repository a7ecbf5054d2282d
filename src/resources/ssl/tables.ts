import type { Generated } from "kysely";
import type { CertificateOrderStatus, CertificateSource } from "../../../gen/records.js";
import type { OwnedColumns, ProvisioningColumns } from "../../core/db/columns.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    certificates: OwnedColumns &
      ProvisioningColumns & {
        domain_id: string;
        source: CertificateSource;
        full_chain: string;
        private_key_sealed: Buffer;
        issuer: string;
        names: string[];
        fingerprint: string;
        valid_from: Date;
        expires_at: Date;
        renews_at: Date | null;
        due_at: Date | null;
        advice_at: Date | null;
      };
    certificate_orders: OwnedColumns & {
      domain_id: string;
      status: Generated<CertificateOrderStatus>;
      names: string[];
      required_names: string[];
      skipped_names: Generated<string[]>;
      error: Generated<string>;
      cause: "issue" | "renew" | "upkeep";
      /** How often the authority has been away. */
      outages: Generated<number>;
    };
    acme_accounts: { id: string; directory: string; private_key_sealed: Buffer };
    acme_challenges: { order_id: string; token: string; answer: string };
    acme_receipts: { id: string; directory: string; url: string; private_key_sealed: Buffer };
    acme_holds: { directory: string; subject: string; until: Date; reason: string };
    acme_failures: {
      directory: string;
      name: string;
      count: number;
      failed_at: Date;
      addresses: string;
      reason: string;
    };
    api_certificates: {
      id: string;
      name: string;
      directory: string;
      full_chain: string | null;
      private_key_sealed: Buffer | null;
      valid_from: Date | null;
      expires_at: Date | null;
      due_at: Date;
      renews_at: Date;
      advice_at: Date;
    };
  }
}
