import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { PATH_PREFIX } from "../../signing/target.js";
import { BASE_URL, fetchJson } from "../base/api.js";
import { shellWord } from "../base/format.js";
import { saveFile } from "../base/save.js";
import { useLoad } from "../base/use-load.js";
import { Code } from "../parts/code.js";
import { useAction } from "../parts/form.js";
import { Heading } from "../parts/heading.js";
import { Loaded, Problem } from "../parts/states.js";

export interface Program {
  readonly language: string;
  readonly file: string;
  /** The command that runs it. */
  readonly run: string;
  readonly source: string;
}

/** The address that the programs fall back on, which is replaced by this server's. */
const DEFAULT_URL = "https://localhost:3002";

const VARIABLES = `export PANELGATE_URL=${shellWord(BASE_URL)}
export PANELGATE_API_KEY=pk_…
export PANELGATE_API_SECRET=sk_…
# Only for a self-signed certificate: a copy of tls.crt from the server's data folder
export PANELGATE_CA_FILE=tls.crt`;

function Programs({ programs }: { programs: readonly Program[] }): VNode {
  const [chosen, setChosen] = useState(programs[0] as Program);
  const source = chosen.source.replaceAll(DEFAULT_URL, () => BASE_URL);
  return (
    <>
      <div class="row">
        {programs.map((program) => (
          <button
            key={program.file}
            type="button"
            class="pill"
            aria-pressed={program === chosen}
            onClick={() => setChosen(program)}
          >
            {program.language}
          </button>
        ))}
      </div>
      <Code label={chosen.file} text={source} />
      <div class="row">
        <button type="button" onClick={() => saveFile(chosen.file, source, "application/octet-stream")}>
          Download {chosen.file}
        </button>
        <span class="muted">
          and run <code>{chosen.run}</code>
        </span>
      </div>
    </>
  );
}

function Download({ path, name, children }: { path: string; name: string; children: string }): VNode {
  return (
    <a class="button" href={BASE_URL + path} download={name}>
      {children}
    </a>
  );
}

/** With the address at which this browser reaches the server, which the server may not know. */
async function saveEnvironment(): Promise<void> {
  const environment = await fetchJson<{ values: { key: string; value: string }[] }>(
    "/v1/postman-environment",
  );
  for (const variable of environment.values)
    if (variable.key === "base_url")
      variable.value = BASE_URL.endsWith(PATH_PREFIX) ? BASE_URL : BASE_URL + PATH_PREFIX;
  saveFile("panelgate.postman_environment.json", JSON.stringify(environment, null, 2), "application/json");
}

export function QuickStart(): VNode {
  const { error, run } = useAction();
  const programs = useLoad(() => fetchJson<Program[]>("/console/programs.json"));
  return (
    <>
      <Heading title="Quick Start Guide" lead="From nothing to a signed call." />
      <ol class="steps">
        <li>
          <h3>Create a key</h3>
          <p class="muted">
            Under <a href="#/keys">API Keys</a>, create one with <code>domains:read</code> and{" "}
            <code>domains:write</code>. A test key lets you try things without touching live data.
          </p>
        </li>
        <li>
          <h3>Put it in your environment</h3>
          <Code label="Shell" text={VARIABLES} />
        </li>
        <li>
          <h3>Run a program</h3>
          <p class="muted">
            Each signs its requests, lists your domains and creates one, with nothing but its language's
            standard tools.
          </p>
          <Loaded load={programs}>{(all) => <Programs programs={all} />}</Loaded>
        </li>
        <li>
          <h3>Or use Postman, or generate a client</h3>
          <p class="muted">
            Import the collection and the environment, and fill in <code>api_key</code> and{" "}
            <code>api_secret</code>. The collection signs each request.
          </p>
          <div class="row">
            <Download path="/v1/postman-collection" name="panelgate.postman_collection.json">
              Postman collection
            </Download>
            <button type="button" onClick={() => run(saveEnvironment)}>
              Postman environment
            </button>
            <Download path="/v1/openapi.json" name="openapi.json">
              OpenAPI 3.1
            </Download>
            <Download path="/v1/schema.binpb" name="schema.binpb">
              Protobuf schema
            </Download>
          </div>
          <Problem error={error} />
        </li>
      </ol>
    </>
  );
}
