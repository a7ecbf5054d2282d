import type { VNode } from "preact";
import type { Key } from "../../../../gen/panelgate/v1/key_pb.js";
import { api } from "../../base/api.js";
import { formatTime } from "../../base/format.js";
import { Heading } from "../../parts/heading.js";
import { Pager, usePages } from "../../parts/pages.js";
import { Loaded } from "../../parts/states.js";
import { type Column, Table } from "../../parts/table.js";
import { KeyBadges } from "./key-badges.js";

const COLUMNS: Column<Key>[] = [
  {
    title: "Name",
    cell: (key) => (
      <a class="name" href={`#/keys/${key.id}`}>
        {key.name}
      </a>
    ),
  },
  { title: "Status", cell: (key) => <KeyBadges of={key} /> },
  { title: "Last used", cell: (key) => <time>{formatTime(key.lastUsedAt)}</time> },
  { title: "Created", cell: (key) => <time>{formatTime(key.createdAt)}</time> },
];

/** Nothing for a key that has none. */
export function KeyDescendants({ of: key }: { of: Key }): VNode | null {
  const pages = usePages({}, (_, paging) => api.keys.listKeys({ descendantOf: key.id, paging }));
  if (pages.error === undefined && !pages.data?.total) return null;
  return (
    <section class="stack">
      <Heading
        level="h3"
        title="Descendants"
        lead="The keys whose secrets it has seen, and those that they have."
      />
      <Loaded load={pages}>
        {({ keys }) => (
          <>
            <Table label="Descendants" columns={COLUMNS} rows={keys} />
            <Pager pages={pages} noun="key" oldestFirst />
          </>
        )}
      </Loaded>
    </section>
  );
}
