import type { DnsRecordRow } from "./store.js";

type Value = Pick<DnsRecordRow, "type" | "name" | "content">;

export const isSpf = ({ type, content }: Pick<Value, "type" | "content">): boolean =>
  type === "TXT" && /^v=spf1( |$)/i.test(content);

/** Whether a record does the job of a default, which is an MX or SPF at the apex, or a TXT with a name of its own. */
export function standsFor(record: Value, usual: Value): boolean {
  if (record.name !== usual.name) return false;
  if (usual.name !== "@") return ["TXT", "CNAME", "NS"].includes(record.type);
  return usual.type === "MX" ? record.type === "MX" : isSpf(record);
}
