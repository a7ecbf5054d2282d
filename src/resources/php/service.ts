import type { PhpSettings, UpdatePhpSettingsRequest } from "../../../gen/records.js";
import { getOwner } from "../../core/tenancy/accounts.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events, Listener } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { findPhpVersions, type PhpDefaults } from "../domains/php-versions.js";
import { type DomainRow, domains, lockDomain, under } from "../domains/store.js";
import { planOf } from "../plans/limits.js";
import { subdomains } from "../subdomains/store.js";
import { assertWithinPlan, limitInForce, readSize, writeSize } from "./limits.js";
import { phpOverrides } from "./store.js";

export async function phpSettingsOf(reader: Reader, domain: DomainRow): Promise<PhpSettings> {
  const plan = await planOf(reader, await getOwner(reader, domain.user_id));
  const [own] = await reader.all(phpOverrides, { domain_id: domain.id });
  return {
    ...domain,
    domain_id: domain.id,
    memory_limit: writeSize(limitInForce("memory_limit", own, plan)),
    max_execution_time: limitInForce("max_execution_time", own, plan),
    upload_max_filesize: writeSize(limitInForce("upload_max_filesize", own, plan)),
    post_max_size: writeSize(limitInForce("post_max_size", own, plan)),
  };
}

export async function changePhpSettings(
  change: Change,
  request: UpdatePhpSettingsRequest,
): Promise<PhpSettings> {
  const { domain, owner } = await lockDomain(change, request.id);
  const wanted = {
    memory_limit: readSize(request.memory_limit, "memory_limit"),
    max_execution_time: request.max_execution_time || undefined,
    upload_max_filesize: readSize(request.upload_max_filesize, "upload_max_filesize"),
    post_max_size: readSize(request.post_max_size, "post_max_size"),
  };
  assertWithinPlan(wanted, await planOf(change, owner));

  const [own] = await change.all(phpOverrides, { domain_id: domain.id });
  if (own) await change.update(phpOverrides, own.id, wanted);
  else if (Object.values(wanted).some(Boolean))
    await change.insert(phpOverrides, { ...under(domain), ...wanted });
  const php_version = request.php_version === "0" ? undefined : request.php_version;
  return phpSettingsOf(change, await change.update(domains, domain.id, { php_version }));
}

export function phpService({
  events,
  settings,
}: {
  events: Events;
  settings: PhpDefaults;
}): Handlers<"PhpService"> {
  events.on(domains, "deleted", ({ row }, change) => change.deleteAll(phpOverrides, { domain_id: row.id }));

  const warnIfAbsent: Listener<{ php_version: string }> = async ({ row, before }, change) => {
    if (!settings.backEnds.includes("web") || row.php_version === before?.php_version) return;
    const found = await findPhpVersions(settings.phpFpmDir);
    const installed = found.flatMap(({ version, available }) => (available ? [version] : []));
    if (installed.includes(row.php_version)) return;
    change.warn(
      `PHP ${row.php_version} is not installed, so the site's PHP answers 503. The server has ${installed.join(", ") || "none"}`,
    );
  };
  for (const verb of ["created", "updated"]) {
    events.on(domains, verb, warnIfAbsent);
    events.on(subdomains, verb, warnIfAbsent);
  }

  return {
    getPhpSettings: async ({ id }, tenant) => phpSettingsOf(tenant, await tenant.get(domains, id)),

    updatePhpSettings: (request, tenant) => tenant.change((change) => changePhpSettings(change, request)),

    listPhpVersions: async (request) => pageOf(await findPhpVersions(settings.phpFpmDir), request),
  };
}
