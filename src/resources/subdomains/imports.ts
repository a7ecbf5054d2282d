import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { addSubdomain } from "./service.js";

export const subdomainImporter: ImporterOf<"subdomains"> = {
  moved: ({ document_root }, { rehome }) => ({ document_root: rehome(document_root) }),
  add: ({ change, domain }, { subdomain_name, document_root, php_version, ssl_enabled }) =>
    addSubdomain(
      change,
      asRequest("SubdomainService", "createSubdomain", {
        id: domain.id,
        name: subdomain_name,
        document_root,
        php_version,
        ssl_enabled,
      }),
    ),
};
