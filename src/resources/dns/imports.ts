import { invalidField } from "../../contract/api-error.js";
import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { subdomains } from "../subdomains/store.js";
import { tokensIn } from "./parts.js";
import { addRecord } from "./service.js";
import { dnsRecords, zoneOf } from "./store.js";
import { quoteTxt, requote, unescaped } from "./txt.js";

export const recordImporter: ImporterOf<"dns_records"> = {
  moved: ({ type, content, priority }, { dnsReplacements }) => ({
    content: dnsReplacements.get(content) ?? content,
    // An earlier release gave a null MX any priority.
    priority: type === "MX" && content === "." ? 0 : priority,
  }),
  // A replacement may be spelt in any way that a request's content may.
  recomputed: ["content", "served_content"],
  async add(
    { change, domain },
    { type, name, content, served_content, ttl, priority, subdomain_id, gives_way },
  ) {
    const request = asRequest("DnsService", "createDnsRecord", {
      domain_id: domain.id,
      type,
      name,
      content,
      ttl,
      priority,
    });
    const record = await addRecord(
      change,
      {
        ...request,
        // Whole and quoted, so that a name is not cut at the zone's twice, nor a text unquoted twice.
        name: request.name === "@" ? "@" : `${request.name}.${domain.domain_name}.`,
        content: request.type === "TXT" ? quoteTxt(request.content) : request.content,
      },
      { gives_way: gives_way === true, isRestored: true },
    );
    // A zone file may have parted the text into strings of its own.
    const strings = type === "TXT" && typeof served_content === "string" ? tokensIn(served_content) : [];
    if (strings.length > 1 && Buffer.concat(strings.map(unescaped)).toString() === record.content)
      return change.update(dnsRecords, record.id, { served_content: requote(strings) });
    if (!subdomain_id) return record;
    const subdomain = await change.get(subdomains, subdomain_id as string);
    return change.update(dnsRecords, record.id, { subdomain_id: subdomain.id });
  },
  async assertWhole({ change, domain }) {
    if ((await zoneOf(change, domain.id)).name_servers.length === 0)
      throw invalidField("dns_records", "must have one NS record at least");
  },
};
