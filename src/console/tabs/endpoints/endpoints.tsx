import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { counted } from "../../base/format.js";
import { useLoad } from "../../base/use-load.js";
import { Badge, Chips, MethodBadge } from "../../parts/badge.js";
import { matches, Search } from "../../parts/form.js";
import { Heading } from "../../parts/heading.js";
import { Prose } from "../../parts/prose.js";
import { Empty, Loaded } from "../../parts/states.js";
import { type Column, Facts, Table } from "../../parts/table.js";
import { type Endpoint, loadSpec, nameOf, type Parameter, type Spec } from "./spec.js";
import { TryIt } from "./try-it.js";

const FIELD_COLUMNS: Column<Parameter & { place: string }>[] = [
  {
    title: "Field",
    cell: (field) => (
      <>
        <span class="mono whole">{field.name}</span>{" "}
        {field.required && <Badge tone="warning">required</Badge>}
      </>
    ),
  },
  {
    title: "Type",
    cell: (field) => (
      <span class="muted whole">
        {field.type}, in {field.place}
      </span>
    ),
  },
  {
    title: "Meaning",
    cell: (field) => (
      <>
        <Prose text={field.description} /> <Chips items={field.enum} />
      </>
    ),
  },
];

function Reference({ endpoint }: { endpoint: Endpoint }): VNode {
  const { method, path, rpc, auth, request } = endpoint;
  const placed = (fields: readonly Parameter[], place: string): (Parameter & { place: string })[] =>
    fields.map((field) => ({ ...field, place }));
  const fields = [
    ...placed(request.path_params, "path"),
    ...placed(request.query_params, "query"),
    ...placed(request.body.fields, "body"),
  ];
  const scope =
    auth.scopes.length > 0 ? <Chips items={auth.scopes} /> : auth.required ? "Any key" : "None: unsigned";
  return (
    <>
      <p>
        <Prose text={endpoint.description} />
      </p>
      <Facts
        facts={{
          Route: (
            <span class="mono">
              {method} {path}
            </span>
          ),
          RPC: <span class="mono">{rpc}</span>,
          Scope: scope,
        }}
      />
      {fields.length > 0 && <Table label="Fields" columns={FIELD_COLUMNS} rows={fields} />}
    </>
  );
}

function Index({ spec, search, chosen }: { spec: Spec; search: string; chosen: Endpoint }): VNode {
  const found = spec.endpoints.filter(({ method, path, rpc, category, summary, auth }) =>
    matches(search, method, path, rpc, category, summary, ...auth.scopes),
  );
  if (found.length === 0) return <Empty title="No endpoint matches">Try a path, an RPC or a scope.</Empty>;
  return (
    <nav class="index" aria-label="Endpoints">
      {spec.categories.map(({ name }) => {
        const members = found.filter(({ category }) => category === name);
        return (
          members.length > 0 && (
            <div key={name}>
              <strong>{name}</strong>
              {members.map((endpoint) => (
                <a
                  key={endpoint.rpc}
                  href={`#/endpoints/${nameOf(endpoint)}`}
                  aria-current={endpoint === chosen ? "true" : undefined}
                >
                  <MethodBadge method={endpoint.method} />{" "}
                  <span class="mono">
                    {endpoint.path.split(/(?=\/)/).flatMap((part) => [part, <wbr key={part} />])}
                  </span>
                </a>
              ))}
            </div>
          )
        );
      })}
    </nav>
  );
}

function Browser({ spec, search, id }: { spec: Spec; search: string; id: string | undefined }): VNode {
  const named = (name: string | undefined): Endpoint | undefined =>
    spec.endpoints.find((each) => nameOf(each) === name);
  const chosen = named(id) ?? (named("GetCurrentKey") as Endpoint);
  const title = useRef<HTMLHeadingElement>(null);
  // Spares a keyboard the rest of the index, and brings the entry into view on a phone.
  useEffect(() => void (id && title.current?.focus()), [id]);
  return (
    <div class="browser">
      <Index spec={spec} search={search} chosen={chosen} />
      <article class="stack" key={chosen.rpc}>
        <h3 ref={title} tabindex={-1}>
          {nameOf(chosen).replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)}
        </h3>
        <Reference endpoint={chosen} />
        <TryIt endpoint={chosen} />
      </article>
    </div>
  );
}

export function Endpoints({ id }: { id: string | undefined }): VNode {
  const spec = useLoad(loadSpec);
  const [search, setSearch] = useState("");
  const lead = `${spec.data ? counted(spec.data.endpoints.length, "endpoint") : "Every endpoint"}, each served as REST, Connect and gRPC.`;
  return (
    <>
      <Heading title="API Endpoints" lead={lead}>
        <Search label="Search endpoints" onSearch={setSearch} />
      </Heading>
      <Loaded load={spec}>{(data) => <Browser spec={data} search={search} id={id} />}</Loaded>
    </>
  );
}
