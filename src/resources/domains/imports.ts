import { asRequest } from "../../contract/as-request.js";
import { readBoolean } from "../../contract/read-value.js";
import type { Tables } from "../../core/db/tables.js";
import type { Arrival, Importer } from "./importer.js";
import { addDomain, changeDomain } from "./service.js";
import { domains } from "./store.js";

export const domainImporter: Importer<keyof Tables["domains"], Omit<Arrival, "domain">> = {
  moved: ({ document_root }, { rehome }) => ({ document_root: rehome(document_root) }),
  async add({ change, owner }, row) {
    const {
      domain_name,
      php_version,
      web_server,
      document_root,
      ssl_enabled = false,
      force_https = false,
    } = row;
    const fields = { user_id: owner.id, name: domain_name, php_version, web_server, force_https };
    const { id } = await addDomain(change, asRequest("DomainService", "createDomain", fields));
    await changeDomain(change, asRequest("DomainService", "updateDomain", { id, document_root }));
    // It only tells the restore that there was a certificate. That sets it anew, by the one that it finds.
    return change.update(domains, id, { ssl_enabled: readBoolean(ssl_enabled, "ssl_enabled") });
  },
};
