import { invalidField } from "../../contract/api-error.js";
import { asRequest } from "../../contract/as-request.js";
import { readTime } from "../../contract/read-value.js";
import type { ImporterOf } from "../domains/importer.js";
import { readBundle } from "./bundle.js";
import { lockForSsl } from "./service.js";
import { type CertificateRow, certificates, install } from "./store.js";

const earlierOf = (one: Date, other: Date): Date => (one < other ? one : other);

export const certificateImporter: ImporterOf<"certificates"> = {
  // The first five are read from the certificate. The rest are for this server's authority to decide.
  recomputed: [
    "issuer",
    "names",
    "fingerprint",
    "valid_from",
    "expires_at",
    "renews_at",
    "due_at",
    "advice_at",
  ],
  async add({ change, vault, domain }, { source, full_chain, private_key_sealed, renews_at }) {
    if (source !== "upload" && source !== "acme") throw invalidField("source", "must be upload or acme");
    if ((await change.count(certificates, { domain_id: domain.id })) > 0)
      throw invalidField("certificates", "must have one row at most");
    const texts = asRequest("SslService", "uploadCertificate", {
      certificate: full_chain,
      private_key: private_key_sealed,
    });
    await lockForSsl(change, domain.id);
    // One that has since expired must not hold up a move, so it is judged as of its last moment.
    const { expires_at } = await readBundle(texts, domain.domain_name);
    const asOf = earlierOf(change.now, new Date(expires_at.getTime() - 1));
    const bundle = await readBundle(texts, domain.domain_name, asOf);
    const renewal = source === "acme" ? earlierOf(readTime(renews_at, "renews_at"), expires_at) : null;
    await install(change, vault, domain, { ...bundle, source, renews_at: renewal });
    return (await change.all(certificates, { domain_id: domain.id }))[0] as CertificateRow;
  },
};
