import { domainToUnicode } from "node:url";
import { type Command, Option } from "commander";
import { decodeText } from "../support/private-file.js";
import { CommandError, EXIT, usageError } from "./exit.js";
import { get, type Row } from "./http.js";
import type { Parameter } from "./manifest.js";
import type { Profile } from "./profile.js";
import { askSecret, canAsk, readInput } from "./prompt.js";

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const NAME_FIELDS = ["username", "domain", "email", "name", "slug", "ftp_username", "task_name"];

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];
export const attributeOf = (flag: string): string =>
  flag.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
const variableOf = ({ name }: Parameter): string => `PANELGATE_${name.replace(/^new_/, "").toUpperCase()}`;

function optionsFor(parameter: Parameter, flag: string, help: string): Option[] {
  const fromFile = (text: string): Option => new Option(`--${flag}-file <path>`, text);
  switch (parameter.kind) {
    case "switch":
      return [new Option(`--${flag}`, help), new Option(`--no-${flag}`, "The opposite.")];
    case "secret": {
      const otherwise = parameter.required ? ` Without this: ${variableOf(parameter)}, or a prompt.` : "";
      // Declared only to be refused with a reason.
      return [
        fromFile(`${help} Read from a file; "-" is standard input or a prompt.${otherwise}`),
        new Option(`--${flag} <value>`).hideHelp(),
      ];
    }
    case "text":
      return [
        new Option(`--${flag} <text>`, help),
        fromFile('The same, from a file; "-" is standard input.'),
      ];
    case "list":
      return [new Option(`--${flag} <a,b>`, help).argParser(collect)];
    case "paths":
      return [new Option(`--${flag} <value>`, `${help} Repeat it for more.`).argParser(collect)];
    case "map":
      return [new Option(`--${flag} <name=value>`, `${help} Repeat it for more.`).argParser(collect)];
    case "value":
      return [new Option(`--${flag} <value>`, help)];
  }
}

export function addOptions(command: Command, parameter: Parameter): void {
  const [main, ...others] = parameter.flags;
  const also = others.length > 0 ? ` Also ${others.map((flag) => `--${flag}`).join(", ")}.` : "";
  const help = `${parameter.required ? "Required. " : ""}${parameter.help}${parameter.kind === "secret" ? "" : also}`;
  for (const flag of parameter.flags) {
    for (const option of optionsFor(parameter, flag, help))
      command.addOption(flag === main ? option : option.hideHelp());
  }
}

async function readSecret(
  parameter: Parameter,
  given: unknown,
  file: string | undefined,
): Promise<string | undefined> {
  const [flag = ""] = parameter.flags;
  const ways = `--${flag}-file${parameter.required ? `, ${variableOf(parameter)} or the prompt` : ""}`;
  if (given !== undefined) throw usageError(`Other users can read a command's arguments: use ${ways}.`);
  if (file !== undefined && !(file === "-" && canAsk()))
    return decodeText(await readInput(file)).replace(/\n$/, "");
  // An optional one is never taken from the environment, where it could be left over from another command.
  if (file === undefined && !parameter.required) return undefined;
  const fromEnvironment = file === undefined ? process.env[variableOf(parameter)] : undefined;
  if (fromEnvironment) return fromEnvironment;
  if (!canAsk()) throw usageError(`${parameter.name} is required: use ${ways}.`);
  return askSecret(parameter.name.replaceAll("_", " "));
}

async function readTextInput(path: string): Promise<string> {
  const bytes = await readInput(path);
  if (bytes[0] === 0xff || bytes[0] === 0xfe) return decodeText(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    throw usageError(`${path} is not UTF-8 text. Send other files with panelgate file upload.`);
  }
}

function toMap(entries: string[], flag: string): Row {
  const pairs = entries.map((entry) => /^([^=]+)=(.*)$/s.exec(entry)?.slice(1));
  if (pairs.includes(undefined)) throw usageError(`--${flag} takes name=value.`);
  return Object.fromEntries(pairs as string[][]);
}

function toObject(entry: string, parts: readonly string[], flag: string): Row {
  const values = entry.split(":");
  if (values.length > parts.length || values.includes(""))
    throw usageError(`--${flag} takes ${parts.join(":")}.`);
  return Object.fromEntries(values.map((value, index) => [parts[index], value]));
}

const folded = (name: string): string => name.toLowerCase().normalize();
/** The server keeps a domain's name in Punycode, in a mailbox's address too. */
const inUnicode = (name: string): string =>
  name.replace(/(?<=^|[.@])xn--[a-z0-9-]+/g, (label) => domainToUnicode(label) || label);

/** The id itself, or that of the one row that has this name. */
export async function resolveId(
  profile: Profile,
  listedAt: string | undefined,
  given: string,
): Promise<string> {
  if (!listedAt || given === "" || UUID.test(given)) return given;
  const wanted = folded(given);
  const isNamed = (row: Row): boolean =>
    NAME_FIELDS.map((field) => String(row[field] ?? "")).some(
      (name) => folded(name) === wanted || folded(inUnicode(name)) === wanted,
    );
  const [first, ...more] = (await get<Row[]>(profile, listedAt)).filter(isNamed);
  if (more.length > 0)
    throw usageError(`${more.length + 1} rows of ${listedAt} are called "${given}": give the id.`);
  if (!first) throw new CommandError(`Nothing in ${listedAt} is called "${given}".`, EXIT.notFound);
  return first.id as string;
}

async function readValue(profile: Profile, parameter: Parameter, flags: Row): Promise<unknown> {
  const find = (suffix: string): unknown =>
    parameter.flags.map((flag) => flags[attributeOf(flag + suffix)]).find((value) => value !== undefined);
  const [given, file] = [find(""), find("-file") as string | undefined];
  const resolve = (text: string): Promise<string> => resolveId(profile, parameter.listedAt, text);

  if (parameter.kind === "secret") return readSecret(parameter, given, file);
  if (parameter.kind === "text" && file !== undefined) return readTextInput(file);
  if (given === undefined) {
    if (parameter.required) throw usageError(`--${parameter.flags[0]} is required.`);
    return undefined;
  }
  if (parameter.kind === "list") {
    const {
      parts,
      flags: [flag = ""],
    } = parameter;
    const entries = (given as string[]).join().split(",").filter(Boolean);
    return parts ? entries.map((entry) => toObject(entry, parts, flag)) : Promise.all(entries.map(resolve));
  }
  if (parameter.kind === "map") return toMap(given as string[], parameter.flags[0] as string);
  return typeof given === "string" ? resolve(given) : given;
}

/** The request's fields, from the flags that were given. */
export async function readFields(
  profile: Profile,
  parameters: readonly Parameter[],
  flags: Row,
): Promise<Row> {
  const fields: Row = {};
  // Secrets last, so that nobody types one only to hear that a flag is missing.
  for (const parameter of parameters.toSorted(
    (a, b) => Number(a.kind === "secret") - Number(b.kind === "secret"),
  )) {
    const value = await readValue(profile, parameter, flags);
    if (value !== undefined) fields[parameter.name] = value;
  }
  return fields;
}
