import type { Vault } from "../../core/secrets/vault.js";
import type { SavedRow, Site } from "../domains/site-rows.js";
import { hasFeature } from "../plans/limits.js";
import { type Bundle, readBundle } from "./bundle.js";
import { certificates, install } from "./store.js";

type Validity = Pick<Bundle, "valid_from" | "expires_at">;

/** One that is in date gives way only to a newer one that is in date too. */
function replaces(saved: Validity, present: Validity | undefined, now: Date): boolean {
  if (!present) return true;
  if (present.expires_at <= now) return saved.expires_at > present.expires_at;
  return saved.expires_at > now && saved.valid_from > present.valid_from && saved.valid_from <= now;
}

/** Without the plan's ssl_enabled, the site comes back without it. An expired one comes back, to be renewed. */
export async function restoreCertificate(
  { change, owner, domain }: Site,
  [saved]: readonly SavedRow[],
  vault: Vault,
): Promise<void> {
  if (!saved || !(await hasFeature(change, owner, "ssl_enabled"))) return;
  const texts = { certificate: String(saved.full_chain), private_key: String(saved.private_key_sealed) };
  const bundle = await readBundle(texts, domain.domain_name);
  const [present] = await change.all(certificates, { domain_id: domain.id });
  if (!replaces(bundle, present, change.now)) return;
  const renews_at = saved.renews_at ? new Date(saved.renews_at as string) : null;
  await install(change, vault, domain, {
    ...bundle,
    source: saved.source === "acme" ? "acme" : "upload",
    renews_at,
  });
}
