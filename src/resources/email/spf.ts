import type { UpdateSpfRequest } from "../../../gen/records.js";
import { invalidField, quote } from "../../contract/api-error.js";
import type { Change } from "../../core/tenancy/change.js";
import { cleanAddress } from "../dns/addresses.js";
import { isSpf } from "../dns/giving-way.js";
import { assertWholeZone } from "../dns/rules.js";
import { addRecord } from "../dns/service.js";
import { dnsRecords } from "../dns/store.js";
import { readTxt } from "../dns/txt.js";
import { domains } from "../domains/store.js";
import { addDefault, recordsFor, SPF } from "./mail-records.js";

const MECHANISM = /^[-+~?]?(all|(include|exists):[!-~]+|ptr(:[!-~]+)?|(a|mx)(:[!-~]+|(\/\d+)?(\/\/\d+)?))$/i;
const MODIFIER = /^[a-z][\w.-]*=[!-~]*$/i;

function isTerm(term: string): boolean {
  const [, version, address, bits = 0] = /^[-+~?]?ip([46]):([^/]+)(?:\/(\d+))?$/i.exec(term) ?? [];
  if (!address) return MECHANISM.test(term) || MODIFIER.test(term);
  const isSix = version === "6";
  return (
    Boolean(cleanAddress(address)) && address.includes(":") === isSix && Number(bits) <= (isSix ? 128 : 32)
  );
}

/** To a receiver, one term that it cannot read voids the whole record. */
function readSpf(given: string): string {
  const content = given.startsWith('"') && given.endsWith('"') ? readTxt(given) : given;
  if (!isSpf({ type: "TXT", content })) throw invalidField("record", 'must start with "v=spf1"');
  const [, ...terms] = content.trim().split(/ +/);
  const odd = terms.find((term) => !isTerm(term));
  if (odd) throw invalidField("record", `has ${quote(odd)}, which is not a term of SPF`);
  return content;
}

export async function updateSpf(change: Change, { id, enabled, record }: UpdateSpfRequest): Promise<void> {
  const domain = await change.lock(domains, id);
  assertWholeZone(change, "set SPF by this route");
  if (!record && enabled === undefined) return;
  if (!record && enabled) return addDefault(change, domain, SPF);
  if (record && enabled === false) throw invalidField("record", "cannot be set while enabled is false");
  const content = record && readSpf(record);
  const present = await recordsFor(change, id, SPF);
  const kept = present.find((each) => each.content === content && !each.gives_way);
  for (const each of present) if (each !== kept) await change.delete(dnsRecords, each.id);
  if (content && !kept)
    await addRecord(change, { ...SPF, domain_id: id, content, ttl: present[0]?.ttl ?? 0 });
}
