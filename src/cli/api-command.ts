import type { Command } from "commander";
import { usageError } from "./exit.js";
import { call, type Request, type Row, succeed } from "./http.js";
import type { ApiCommand } from "./manifest.js";
import { addOptions, attributeOf, readFields, resolveId } from "./options.js";
import { printable } from "./printable.js";
import { confirm } from "./prompt.js";
import { type Session, whenRun } from "./session.js";

export function withQuery(path: string, fields: Row): string {
  const pairs = Object.entries(fields).flatMap(([name, value]) =>
    [value ?? []].flat().map((each) => [name, String(each)]),
  );
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs as [string, string][])}` : path;
}

export function idempotencyOf({ idempotencyKey }: Row): Record<string, string> {
  if (idempotencyKey === undefined) return {};
  if (!/^[ -~]+$/.test(String(idempotencyKey))) throw usageError("--idempotency-key takes printable ASCII.");
  return { "idempotency-key": String(idempotencyKey) };
}

/** The request that the command line stands for, once the user has confirmed it if need be. */
export async function requestOf(api: ApiCommand, { profile, args, flags }: Session): Promise<Request> {
  let { path } = api;
  for (const [index, { name, listedAt }] of api.positionals.entries()) {
    const value = await resolveId(profile, listedAt, args[index] as string);
    path = path.replace(`{${name}}`, () => encodeURIComponent(value));
  }
  const fields = await readFields(profile, api.options, flags);
  if (api.destructive && !flags.yes)
    await confirm(printable([...api.words, ...args, fields.paths ?? []].flat().join(" ")));

  const { method, signed } = api;
  const headers = idempotencyOf(flags);
  return api.fieldsInBody
    ? { method, signed, headers, path, body: Buffer.from(JSON.stringify(fields)) }
    : { method, signed, headers, path: withQuery(path, fields) };
}

/** "/v1/domains" lists a "domain". */
const nounAt = (path: string): string => path.replace(/^.*\/|s$/g, "");

/** Gives a command an RPC's help, arguments and flags. */
export function describeApiCommand(command: Command, api: ApiCommand): Command {
  command.summary(api.summary).description(api.description);
  for (const { name, help, listedAt } of api.positionals)
    command.argument(`<${listedAt ? nounAt(listedAt) : name}>`, help);
  for (const parameter of api.options) addOptions(command, parameter);
  if (api.method !== "GET")
    command.option("--idempotency-key <text>", "Makes a repeat of this command harmless for 24 hours.");
  return command.addHelpText(
    "after",
    `\nCalls ${api.method} ${api.path}${api.scope ? `, and needs the scope ${api.scope}` : ""}.`,
  );
}

/** The session as if the obvious value had been given with its flag. */
function withObvious({ obvious, positionals, options }: ApiCommand, session: Session): Session {
  const value = session.args[positionals.length];
  if (obvious === undefined || value === undefined) return session;
  const spellings = options.find(({ flags }) => flags[0] === obvious)?.flags ?? [];
  const twice = spellings.find((flag) => session.flags[attributeOf(flag)] !== undefined);
  if (twice) throw usageError(`Give "${value}" or --${twice}, and not both.`);
  return { ...session, flags: { ...session.flags, [attributeOf(obvious)]: value } };
}

export function defineApiCommand(command: Command, api: ApiCommand): void {
  describeApiCommand(command, api);
  if (api.obvious) command.argument(`[${api.obvious}]`, `The same as --${api.obvious}.`);
  if (api.download) command.option("-o, --output <path>", "Save it here, in place of printing it.");
  whenRun(command, async (session) => {
    const request = await requestOf(api, withObvious(api, session));
    if (!api.download) return session.show(await call(session.profile, request));
    const { saveDownload } = await import("./download.js");
    return saveDownload(await succeed(session.profile, request), session.flags.output as string | undefined);
  });
}
