import { messageOf, OperatorError } from "./errors.js";
import type { Setting } from "./setting-types.js";

export type Declared = Readonly<Record<string, Setting<unknown>>>;
export type ValuesOf<Settings extends Declared> = {
  readonly [Name in keyof Settings]: ReturnType<Settings[Name]["read"]>;
};
export type Flags = Readonly<Record<string, string | boolean | undefined>>;

export const flagOf = (name: string): string => `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
export const variableOf = (name: string): string =>
  `PANELGATE_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;

/** A flag wins over its variable. */
export function readDeclared<Settings extends Declared>(
  declared: Settings,
  flags: Flags,
  env: NodeJS.ProcessEnv,
): ValuesOf<Settings> {
  const values = Object.entries(declared).map(([name, { read }]) => {
    const given = String(flags[name] ?? env[variableOf(name)] ?? "").trim();
    try {
      return [name, read(given || undefined)];
    } catch (error) {
      throw new OperatorError(`${flagOf(name)} (${variableOf(name)}) must be ${messageOf(error)}.`);
    }
  });
  return Object.fromEntries(values);
}
