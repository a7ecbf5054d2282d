import type { DnsRecordRow } from "./store.js";
import { mapHosts } from "./zone-hosts.js";

type Written = Pick<DnsRecordRow, "type" | "full_name" | "served_content" | "ttl" | "priority">;

/** With whole names, so that a line means the same wherever it is pasted. */
export function lineOf({ full_name, ttl, type, priority, served_content }: Written): string {
  const value = mapHosts(type, served_content.split(" "), (host) => `${host}.`);
  return `${full_name}.\t${ttl}\tIN\t${type}\t${priority === null ? "" : `${priority} `}${value}`;
}

/** The SOA comes first, and each name stands with those beneath it. */
export function writeZone(zone: string, records: readonly Written[]): string {
  const lines = records.map((record) => ({
    order: record.type === "SOA" ? "" : `${record.full_name.split(".").reverse().join(" ")}\t${record.type}`,
    text: `${lineOf(record)}\n`,
  }));
  lines.sort((a, b) => Number(a.order > b.order) - Number(a.order < b.order));
  return `$ORIGIN ${zone}.\n${lines.map(({ text }) => text).join("")}`;
}
