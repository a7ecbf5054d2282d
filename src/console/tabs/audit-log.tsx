import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import type { VNode } from "preact";
import type { AuditEvent } from "../../../gen/panelgate/v1/usage_pb.js";
import { api } from "../base/api.js";
import { formatMoment } from "../base/format.js";
import { useLoad } from "../base/use-load.js";
import { Field } from "../parts/form.js";
import { Heading } from "../parts/heading.js";
import { Pager, usePages } from "../parts/pages.js";
import { PeriodFilter, retainedPeriod } from "../parts/periods.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Table } from "../parts/table.js";

const show = (value: JsonValue | undefined): string => JSON.stringify(value ?? null);

function Changes({ changes = {} }: AuditEvent): VNode {
  return (
    <>
      {Object.entries(changes).map(([name, change]) => {
        const { from, to } = change as JsonObject;
        return (
          <small key={name} class="mono">
            {name}: {show(from)} → {show(to)}
          </small>
        );
      })}
    </>
  );
}

const columnsFor = (keyNames: ReadonlyMap<string, string>): Column<AuditEvent>[] => [
  { title: "Time", cell: (event) => <time>{formatMoment(event.createdAt)}</time> },
  { title: "Action", cell: (event) => <span class="mono">{event.action}</span> },
  {
    title: "What",
    cell: (event) => (
      <>
        <span class="name">{event.resourceName}</span>
        <Changes {...event} />
      </>
    ),
  },
  {
    title: "By",
    cell: ({ actorUsername, actorKeyId }) => (
      <>
        {actorUsername}
        {actorKeyId && (
          <small>
            <a href={`#/audit-log/${actorKeyId}`}>
              with the key {keyNames.get(actorKeyId) ?? actorKeyId.slice(0, 8)}
            </a>
          </small>
        )}
      </>
    ),
  },
  { title: "Address", cell: (event) => <span class="mono">{event.ip}</span> },
];

function Events({ keyId }: { keyId: string | undefined }): VNode {
  const pages = usePages({ action: "", length: 0 }, ({ action, length }, paging) =>
    api.usage.listAuditEvents({
      action: action || undefined,
      actorKeyId: keyId,
      period: retainedPeriod(length),
      paging,
    }),
  );
  const { data: keys } = useLoad(() => api.keys.listKeys({}));
  const keyNames = new Map(keys?.keys.map(({ id, name }) => [id, name]));
  const isFiltered = pages.filters.action !== "" || pages.filters.length > 0;
  const keyName = keyId && keyNames.get(keyId);
  const ofKey = (
    <>
      What {keyName ? <a href={`#/keys/${keyId}`}>{keyName}</a> : "one key"} changed, newest first.{" "}
      <a href="#/audit-log">Show all changes</a>
    </>
  );
  return (
    <>
      <Heading title="Audit Log" lead={keyId ? ofKey : "Who changed what, newest first."}>
        <Field label="Action">
          <input
            type="search"
            placeholder="domain.deleted"
            spellcheck={false}
            onChange={({ currentTarget }) => pages.narrow({ action: currentTarget.value.trim() })}
          />
        </Field>
        <PeriodFilter onChange={(length) => pages.narrow({ length })} />
        <button type="button" onClick={pages.reload}>
          Refresh
        </button>
      </Heading>
      <Loaded load={pages}>
        {({ events }) =>
          events.length === 0 ? (
            <Empty title="No changes">{isFiltered && "None match these filters."}</Empty>
          ) : (
            <>
              <Table label="Audit log" columns={columnsFor(keyNames)} rows={events} />
              <Pager pages={pages} noun="change" />
            </>
          )
        }
      </Loaded>
    </>
  );
}

/** With an id, the changes that this key made. They outlive it. */
export const AuditLog = ({ id }: { id: string | undefined }): VNode => <Events key={id} keyId={id} />;
