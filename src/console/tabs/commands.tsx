import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { CommandHelp } from "../../contract/command-help.js";
import { fetchJson } from "../base/api.js";
import { useLoad } from "../base/use-load.js";
import { Code } from "../parts/code.js";
import { matches, Search } from "../parts/form.js";
import { Heading } from "../parts/heading.js";
import { Prose } from "../parts/prose.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Table } from "../parts/table.js";

const OPTION_COLUMNS: Column<CommandHelp["options"][number]>[] = [
  { title: "Takes", cell: ({ term }) => <span class="mono">{term}</span> },
  { title: "Meaning", cell: ({ description }) => <Prose text={description} /> },
];

function Command({ usage, summary, description, options }: CommandHelp): VNode {
  const [open, setOpen] = useState(false);
  return (
    <details class="command" onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <span class="mono">{usage}</span>
        <span class="muted">
          <Prose text={summary} />
        </span>
      </summary>
      {open && (
        <div class="stack">
          {description !== summary && (
            <p>
              <Prose text={description} />
            </p>
          )}
          <Code label="Command" text={usage} />
          {options.length > 0 && (
            <Table label={`Options of ${usage}`} columns={OPTION_COLUMNS} rows={options} />
          )}
        </div>
      )}
    </details>
  );
}

function Groups({ commands }: { commands: readonly CommandHelp[] }): VNode {
  if (commands.length === 0)
    return <Empty title="No command matches">Try a resource, such as “domain”.</Empty>;
  return (
    <>
      {[...new Set(commands.map(({ group }) => group))].map((group) => (
        <section key={group} class="stack tight">
          <h3>{group || "General"}</h3>
          <div class="card flush">
            {commands
              .filter((command) => command.group === group)
              .map((command) => (
                <Command key={command.usage} {...command} />
              ))}
          </div>
        </section>
      ))}
    </>
  );
}

export function Commands(): VNode {
  const commands = useLoad(() => fetchJson<CommandHelp[]>("/console/commands.json"));
  const [search, setSearch] = useState("");
  const lead = (
    <>
      On the server they need no set-up. Elsewhere, run <code>panelgate login</code> with a link from{" "}
      <a href="#/pairing">Mobile Pairing</a>. Add <code>--json</code> for scripts.
    </>
  );
  return (
    <>
      <Heading title="SSH Commands" lead={lead}>
        <Search label="Search commands" onSearch={setSearch} />
      </Heading>
      <Loaded load={commands}>
        {(all) => <Groups commands={all.filter(({ usage, summary }) => matches(search, usage, summary))} />}
      </Loaded>
    </>
  );
}
