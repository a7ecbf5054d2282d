import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { formatMs, shellWord } from "../../base/format.js";
import { StatusBadge } from "../../parts/badge.js";
import { Code } from "../../parts/code.js";
import { Field, Form, type Values } from "../../parts/form.js";
import { sendSigned, type Trial } from "./send-signed.js";
import { type Endpoint, isUpload, type Parameter, takesJson } from "./spec.js";
import { trialKey } from "./trial-key.js";

const BLANKS: Record<string, unknown> = { integer: 0, number: 0, boolean: false, array: [], object: {} };

function templateOf({ request }: Endpoint): string {
  const required = request.body.fields.filter((field) => field.required);
  return JSON.stringify(
    Object.fromEntries(required.map((field) => [field.name, field.enum[0] ?? BLANKS[field.type] ?? ""])),
    null,
    2,
  );
}

function targetOf({ path, request }: Endpoint, values: Values | undefined): string {
  const filled = path.replace(/\{(\w+)\}/g, (_, name: string) =>
    encodeURIComponent(values?.text(name) || name.toUpperCase()),
  );
  const query = request.query_params.flatMap(({ name }) =>
    values?.text(name) ? [[name, values.text(name)]] : [],
  );
  return query.length > 0 ? `${filled}?${new URLSearchParams(query)}` : filled;
}

function bodyOf(endpoint: Endpoint, values: Values): string | FormData | undefined {
  const { body } = endpoint.request;
  if (!isUpload(endpoint)) return takesJson(endpoint) ? values.text("(body)") : undefined;
  const form = new FormData();
  for (const { name } of body.fields)
    if (values.data.get(name)) form.set(name, values.data.get(name) as string | File);
  return form;
}

function commandOf(endpoint: Endpoint, values: Values | undefined): string {
  if (isUpload(endpoint)) return "panelgate file upload FILE --target-path FOLDER";
  const body =
    takesJson(endpoint) && (values?.text("(body)") ?? templateOf(endpoint)).replace(/\s*\n\s*/g, " ");
  return ["panelgate", "api", endpoint.method, targetOf(endpoint, values), ...(body ? ["-d", body] : [])]
    .map(shellWord)
    .join(" ");
}

function ParameterField({ name, required }: Parameter): VNode {
  return (
    <Field label={name}>
      {name === "file" ? (
        <input name={name} type="file" required />
      ) : (
        <input name={name} required={required} spellcheck={false} />
      )}
    </Field>
  );
}

function KeyFields(): VNode {
  const input = (name: keyof typeof trialKey) => ({
    required: true,
    autocomplete: "off",
    spellcheck: false,
    defaultValue: trialKey[name],
    onInput: ({ currentTarget }: { currentTarget: HTMLInputElement }) => {
      trialKey[name] = currentTarget.value.trim();
    },
  });
  return (
    <div class="columns">
      <Field label="API key">
        <input {...input("apiKey")} placeholder="pk_…" />
      </Field>
      <Field label="API secret" hint="It signs here in your browser, and is neither sent nor stored.">
        <input {...input("apiSecret")} type="password" placeholder="sk_…" />
      </Field>
    </div>
  );
}

export function TryIt({ endpoint }: { endpoint: Endpoint }): VNode {
  const { method, auth, request } = endpoint;
  const [values, setValues] = useState<Values>();
  const [trial, setTrial] = useState<Trial>();
  const parameters = [
    ...request.path_params,
    ...request.query_params,
    ...(isUpload(endpoint) ? request.body.fields : []),
  ];
  async function send(given: Values): Promise<void> {
    setTrial(undefined);
    setTrial(
      await sendSigned(
        { method, target: targetOf(endpoint, given), body: bodyOf(endpoint, given) },
        auth.required ? trialKey : undefined,
      ),
    );
  }

  return (
    <>
      <Code label="Command" text={commandOf(endpoint, values)} />
      <section class="card stack">
        <h4>Try it</h4>
        <Form action={`Send ${method}`} danger={method === "DELETE"} onInput={setValues} onSubmit={send}>
          {auth.required && <KeyFields />}
          {parameters.length > 0 && (
            <div class="columns">
              {parameters.map((parameter) => (
                <ParameterField key={parameter.name} {...parameter} />
              ))}
            </div>
          )}
          {takesJson(endpoint) && (
            <Field label="Body (JSON)">
              <textarea
                name="(body)"
                class="mono"
                rows={5}
                spellcheck={false}
                defaultValue={templateOf(endpoint)}
              />
            </Field>
          )}
          {method !== "GET" && (
            <p class="notice warning">This is a real request. With a live key it changes live data.</p>
          )}
        </Form>
        <p role="status">
          {trial && (
            <>
              <StatusBadge status={trial.status} /> in {formatMs(trial.elapsedMs)}
            </>
          )}
        </p>
        {trial && (
          <div class="columns">
            {trial.signedText && <Code label="Signed text" text={trial.signedText} />}
            <Code label="Reply" text={trial.reply} />
          </div>
        )}
      </section>
    </>
  );
}
