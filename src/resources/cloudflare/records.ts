import { isIPv4, isIPv6 } from "node:net";
import { domainToASCII } from "node:url";
import type { CloudflareRecord, CreateCloudflareRecordRequest } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import type { Api } from "./api.js";

/** A record as Cloudflare shows it. */
export interface DnsRecord {
  readonly id: string;
  readonly type: string;
  readonly name: string;
  readonly content?: string;
  readonly ttl: number;
  readonly proxied?: boolean;
  readonly priority?: number;
  readonly data?: { readonly priority?: number };
  readonly comment?: string | null;
  readonly tags?: readonly string[];
  readonly created_on?: string;
}

const AUTOMATIC = 1;
const PROXIABLE = ["A", "AAAA", "CNAME"];

function readName(text: string): string {
  const labels = text.replace(/\.$/, "").split(".");
  const name = labels.map((label) => (/^[ -~]*$/.test(label) ? label : domainToASCII(label))).join(".");
  if (/^(@|\*|(\*\.)?[\w-]{1,63}(\.[\w-]{1,63})*)$/.test(name)) return name;
  throw invalidField("name", 'must be a DNS name such as "www" or "www.example.com", or "@"');
}

/** Cloudflare shows SRV and CAA as text, but takes them only in parts. */
function readValue({ type, content, priority }: CreateCloudflareRecordRequest): object {
  const expected = (what: string): Error => invalidField("content", `must be ${what} for the type ${type}`);
  if (type === "A" && !isIPv4(content)) throw expected("an IPv4 address");
  if (type === "AAAA" && !isIPv6(content)) throw expected("an IPv6 address");
  if (type === "MX") return { content, priority: priority ?? 10 };
  if (type === "SRV") {
    const [, first, weight, port, target] =
      /^(?:(\d{1,5}) +)?(\d{1,5}) +(\d{1,5}) +(\S+)$/.exec(content) ?? [];
    if (!target) throw expected('"weight port target"');
    if (first && priority !== undefined && priority !== Number(first))
      throw invalidField("priority", "differs from the one that content starts with");
    return {
      data: { priority: priority ?? Number(first ?? 0), weight: Number(weight), port: Number(port), target },
    };
  }
  if (type === "CAA") {
    const [, flags, tag, , value] = /^(\d{1,3}) +(\w+) +("?)([^"]*)\3$/.exec(content) ?? [];
    if (!tag) throw expected('"flags tag value"');
    return { data: { flags: Number(flags), tag, value } };
  }
  return { content };
}

export function recordParams(request: CreateCloudflareRecordRequest): object {
  const { type, proxied, ttl = AUTOMATIC } = request;
  if (ttl !== AUTOMATIC && ttl < 30) throw invalidField("ttl", "must be 1 (automatic), or from 30 to 86400");
  if (proxied && !PROXIABLE.includes(type))
    throw invalidField("proxied", `must be false for the type ${type}`);
  return { type, name: readName(request.name), ttl, proxied, ...readValue(request) };
}

export const recordsOf = (zoneId: string): string => `/zones/${zoneId}/dns_records`;

/** Returns the record as it was, and as it is. Its comment and tags, which callers cannot send here, stay. */
export async function replaceRecord(
  api: Api,
  id: string,
  request: CreateCloudflareRecordRequest,
): Promise<[before: DnsRecord, after: DnsRecord]> {
  const [records, params] = [recordsOf(request.zone_id), recordParams(request)];
  const old = await api.ask<DnsRecord>("GET", `${records}/${id}`);
  if (old.type === request.type) return [old, await api.ask("PATCH", `${records}/${id}`, params)];
  // Cloudflare changes no type in place. A batch is one transaction, so a refused record leaves the old one.
  const { posts } = await api.ask<{ posts: [DnsRecord] }>("POST", `${records}/batch`, {
    deletes: [{ id }],
    posts: [{ ...params, comment: old.comment ?? undefined, tags: old.tags }],
  });
  return [old, posts[0]];
}

export const timeOf = (text: string | undefined): Date | undefined => (text ? new Date(text) : undefined);

export function showRecord(zone_id: string, record: DnsRecord): CloudflareRecord {
  const { id, type, name, content = "", ttl, proxied = false, priority, data, created_on } = record;
  return {
    id,
    zone_id,
    type,
    name,
    content,
    ttl,
    proxied,
    priority: priority ?? data?.priority,
    created_at: timeOf(created_on),
  };
}
