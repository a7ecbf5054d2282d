import { sql } from "kysely";
import { type KeyRow, keys } from "../../access/keys/store.js";
import { invalidField, quote } from "../../contract/api-error.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Events, Listener } from "../../core/tenancy/events.js";
import { createReader } from "../../core/tenancy/reader.js";
import { notFound } from "../../core/tenancy/resource.js";
import { domains } from "./store.js";

const checkBinding: Listener<KeyRow> = async ({ row: key, before, changes }, change) => {
  if (before && !("domain_ids" in changes || "dns_records" in changes)) return;
  if (key.domain_ids.length === 0) {
    if (key.dns_records.length > 0)
      throw invalidField("dns_records", "needs domain_ids; to unbind a key, empty both");
    return;
  }
  // As the key will see them. That is no more than the caller does, but for a live caller's test key.
  const account =
    key.user_id === change.caller.account.id ? change.caller.account : await getOwner(change, key.user_id);
  const asKey = { ...change.caller, account, environment: key.environment };
  const found = await createReader(change.unfiltered, asKey, change.now).all(
    domains,
    sql<boolean>`id = any(${key.domain_ids}::uuid[])`,
  );
  // The id of a domain that has been deleted may stay.
  const known = new Set([...found.map(({ id }) => id), ...(before?.domain_ids ?? [])]);
  const missing = key.domain_ids.find((id) => !known.has(id));
  if (missing) throw notFound(domains, missing);

  // A whole name would match no record, ever.
  for (const { domain_name } of found) {
    const whole = key.dns_records.find(({ name }) => `.${name}`.endsWith(`.${domain_name}`));
    if (whole)
      throw invalidField(
        "dns_records",
        `has the name ${quote(whole.name)}; leave out ${domain_name}, or give @ for the apex`,
      );
  }
};

/** Refuses a key that is bound to what its owner does not have. */
export function checkBindings({ events }: { events: Events }): void {
  events.on(keys, "created", checkBinding);
  events.on(keys, "updated", checkBinding);
}
