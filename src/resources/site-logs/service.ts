import { join } from "node:path";
import type { GetAccessLogRequest, SiteLog } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { notFound } from "../../core/tenancy/resource.js";
import { floorTo, SECOND } from "../../support/time.js";
import { parseAccessLine } from "../bandwidth/parse-line.js";
import type { BandwidthSettings } from "../bandwidth/settings.js";
import { logStemsOf } from "../domains/log-names.js";
import { domains } from "../domains/store.js";
import { subdomains } from "../subdomains/store.js";
import { lastLines } from "./last-lines.js";

/** When a line was written. NaN for one that goes on from the line before. */
const TIME_OF = {
  access: (line: string): number => parseAccessLine(line)?.time ?? Number.NaN,
  // nginx writes the machine's local time.
  error: (line: string): number =>
    Date.parse(/^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d(?= \[)/.exec(line)?.[0] ?? ""),
};

async function siteOf(
  reader: Reader,
  request: GetAccessLogRequest,
): Promise<{ name: string; created_at: Date }> {
  const domain = await reader.get(domains, request.id);
  if (!request.subdomain_id) return { name: domain.domain_name, created_at: domain.created_at };
  const { id, domain_id, full_name, created_at } = await reader.get(subdomains, request.subdomain_id);
  if (domain_id !== domain.id) throw notFound(subdomains, id);
  return { name: full_name, created_at };
}

export function siteLogService({ settings }: { settings: BandwidthSettings }): Handlers<"SiteLogService"> {
  async function read(
    kind: keyof typeof TIME_OF,
    request: GetAccessLogRequest,
    reader: Reader,
  ): Promise<SiteLog> {
    const { name, created_at } = await siteOf(reader, request);
    // A test domain is not served, and may have the name of a live one.
    if (reader.caller.environment === "test") return { domain_name: name, lines: [] };
    if (!settings.accessLogDir)
      throw new ApiError("CONFLICT", "This server keeps no logs of sites: its web back end is off");
    const path = join(settings.accessLogDir, `${logStemsOf(name)[kind]}.log`);
    const lines = await lastLines(path, request.lines ?? 100);
    // Earlier lines are those of an earlier site with this name, which may have been another account's.
    const since = floorTo(created_at.getTime(), SECOND);
    const first = lines.findIndex((line) => TIME_OF[kind](line) >= since);
    return { domain_name: name, lines: first < 0 ? [] : lines.slice(first) };
  }

  return {
    getAccessLog: (request, tenant) => read("access", request, tenant),
    getErrorLog: (request, tenant) => read("error", request, tenant),
  };
}
