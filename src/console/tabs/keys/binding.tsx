import type { VNode } from "preact";
import { type DnsRecordType, DnsRecordTypeSchema } from "../../../../gen/panelgate/v1/dns_pb.js";
import type { Key } from "../../../../gen/panelgate/v1/key_pb.js";
import { api } from "../../base/api.js";
import { Field, type Values } from "../../parts/form.js";

export interface Binding {
  readonly domainIds: string[];
  readonly dnsRecords: { name: string; type?: DnsRecordType }[];
}

/** A key, with its binding as people write it. A domain that is gone, or in the other environment, is its id. */
export interface BoundKey extends Key {
  readonly domains: readonly string[];
  readonly records: readonly string[];
}

const ID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

export async function withBinding(key: Key): Promise<BoundKey> {
  const all = key.domainIds.length > 0 ? (await api.domains.listDomains({})).domains : [];
  const names = new Map(all.map(({ id, domainName }) => [id, domainName]));
  return {
    ...key,
    domains: key.domainIds.map((id) => names.get(id) ?? id),
    records: key.dnsRecords.map(({ name, type }) =>
      type ? `${name} ${DnsRecordTypeSchema.value[type]?.localName}` : name,
    ),
  };
}

function readRecord(line: string): Binding["dnsRecords"][number] {
  const [name = "", word, extra] = line.split(/\s+/);
  if (word === undefined) return { name };
  const type = DnsRecordTypeSchema.values.find(({ localName }) => localName === word.toUpperCase())?.number;
  if (type && extra === undefined) return { name, type };
  throw new Error(`“${line}” is not a name and a type of record, such as _acme-challenge TXT.`);
}

export async function bindingIn({ text }: Values): Promise<Binding> {
  const given = text("domains").match(/[^\s,;]+/g) ?? [];
  const all = given.every((each) => ID.test(each)) ? [] : (await api.domains.listDomains({})).domains;
  const domainIds = given.map((each) => {
    if (ID.test(each)) return each;
    const name = URL.canParse(`http://${each}`) && new URL(`http://${each}`).hostname;
    const domain = all.find(({ domainName }) => domainName === name);
    if (!domain) throw new Error(`You have no domain named “${each}”.`);
    return domain.id;
  });
  const lines = text("records")
    .split("\n")
    .map((line) => line.trim());
  return { domainIds, dnsRecords: lines.filter(Boolean).map(readRecord) };
}

export function BindingFields({ existing }: { existing: BoundKey | undefined }): VNode {
  return (
    <div class="columns">
      <Field label="Only these domains" hint="Names or ids, one to a line. Empty is all of the owner's.">
        <textarea
          name="domains"
          class="mono"
          rows={2}
          spellcheck={false}
          defaultValue={existing?.domains.join("\n")}
        />
      </Field>
      <Field
        label="Only these DNS records"
        hint="Within those domains, such as _acme-challenge TXT. Empty is all."
      >
        <textarea
          name="records"
          class="mono"
          rows={2}
          spellcheck={false}
          defaultValue={existing?.records.join("\n")}
        />
      </Field>
    </div>
  );
}
