import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type CreateKeyResponse, type Key, TierSchema } from "../../../../gen/panelgate/v1/key_pb.js";
import { api } from "../../base/api.js";
import { counted, formatDate, formatNumber, formatTime, labelOf } from "../../base/format.js";
import { useLoad } from "../../base/use-load.js";
import { Chips } from "../../parts/badge.js";
import { matches, Search } from "../../parts/form.js";
import { Heading } from "../../parts/heading.js";
import { Empty, Loaded } from "../../parts/states.js";
import { type Column, Table } from "../../parts/table.js";
import { CredentialsDialog } from "./key-actions.js";
import { KeyBadges } from "./key-badges.js";
import { KeyForm } from "./key-form.js";
import { KeyPage } from "./key-page.js";

const PAGE_SIZE = 100;

interface Row extends Key {
  readonly unused: readonly string[];
}

async function loadKeys(): Promise<Row[]> {
  const [{ keys }, use] = await Promise.all([api.keys.listKeys({}), api.usage.listUnusedScopes({})]);
  const unused = new Map(use.keys.map((row) => [row.keyId, row.unused]));
  return keys.map((key) => ({ ...key, unused: unused.get(key.id) ?? [] })).reverse();
}

const COLUMNS: Column<Row>[] = [
  {
    title: "Name",
    cell: (key) => (
      <>
        <a class="name" href={`#/keys/${key.id}`}>
          {key.name}
        </a>
        <small class="clamped">{key.description}</small>
        <small class="mono">{key.keyPrefix}</small>
      </>
    ),
  },
  { title: "Status", cell: (key) => <KeyBadges of={key} /> },
  {
    title: "Scopes",
    cell: (key) => (
      <>
        <Chips items={key.scopes.slice(0, 2)} />
        <small>
          {[
            key.scopes.length > 2 && `${key.scopes.length - 2} more`,
            key.unused.length > 0 && `${key.unused.length} unused`,
          ]
            .filter(Boolean)
            .join(" · ")}
        </small>
      </>
    ),
  },
  { title: "Tier", cell: (key) => labelOf(TierSchema, key.rateLimitTier) },
  { title: "Expires", cell: (key) => <time>{formatDate(key.expiresAt)}</time> },
  {
    title: "Last used",
    cell: (key) => (
      <>
        <time>{formatTime(key.lastUsedAt)}</time>
        <small class="mono">{key.lastUsedIp}</small>
      </>
    ),
  },
  { title: "Requests", numeric: true, cell: (key) => formatNumber(key.requestCount) },
  { title: "Created", cell: (key) => <time>{formatDate(key.createdAt)}</time> },
];

function KeyTable({ keys, search }: { keys: Row[]; search: string }): VNode {
  const [shown, setShown] = useState(PAGE_SIZE);
  const found = keys.filter((key) =>
    matches(search, key.name, key.description, key.keyPrefix, ...key.scopes),
  );
  if (keys.length === 0)
    return <Empty title="No keys yet">Create one for each program that calls the API.</Empty>;
  if (found.length === 0) return <Empty title="No key matches">Try a name, a prefix or a scope.</Empty>;
  return (
    <>
      <Table label="API keys" columns={COLUMNS} rows={found.slice(0, shown)} />
      <div class="row">
        <small>
          {counted(found.length, "key")}. Open one to edit, regenerate, revoke or delete it, and for its logs.
        </small>
        {found.length > shown && (
          <button type="button" onClick={() => setShown(shown + PAGE_SIZE)}>
            Show more
          </button>
        )}
      </div>
    </>
  );
}

function KeyList(): VNode {
  const keys = useLoad(loadKeys);
  const [search, setSearch] = useState("");
  const [creating, setCreating] = useState(false);
  const [created, setCreated] = useState<CreateKeyResponse>();
  function onCreated(reply: CreateKeyResponse): void {
    setCreating(false);
    setCreated(reply);
    keys.reload();
  }

  return (
    <>
      <Heading
        title="API Keys"
        lead="Give each program a key of its own, with only the scopes that it needs."
      >
        <Search label="Search keys" onSearch={setSearch} />
        <button type="button" class="primary" onClick={() => setCreating(true)}>
          Create API key
        </button>
      </Heading>
      <Loaded load={keys}>{(rows) => <KeyTable keys={rows} search={search} />}</Loaded>
      {creating && (
        <KeyForm
          onClose={() => setCreating(false)}
          onSave={(terms) => api.keys.createKey(terms).then(onCreated)}
        />
      )}
      {created && (
        <CredentialsDialog
          apiKey={created.apiKey}
          apiSecret={created.apiSecret}
          onClose={() => setCreated(undefined)}
        />
      )}
    </>
  );
}

export const Keys = ({ id }: { id: string | undefined }): VNode =>
  id ? <KeyPage key={id} id={id} /> : <KeyList />;
