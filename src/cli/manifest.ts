import { readFileSync } from "node:fs";

export interface Parameter {
  /** The request's field. */
  readonly name: string;
  /** Its flag's name, then any others that it answers to. */
  readonly flags: readonly string[];
  readonly kind: "value" | "text" | "secret" | "switch" | "list" | "paths" | "map";
  readonly required: boolean;
  readonly help: string;
  /** For a list of objects: the fields of each, whose values are typed with colons between them. */
  readonly parts?: readonly string[] | undefined;
  /** For an id: the list in which a name given in its place is looked up. */
  readonly listedAt?: string | undefined;
}

/** A command that calls one RPC, through its REST route. */
export interface ApiCommand {
  /** Such as ["domain", "list"]. */
  readonly words: readonly string[];
  readonly rpc: string;
  readonly method: string;
  readonly path: string;
  readonly signed: boolean;
  readonly scope: string | undefined;
  readonly summary: string;
  readonly description: string;
  readonly positionals: readonly Parameter[];
  readonly options: readonly Parameter[];
  /** The flag whose value may stand alone, as the last argument. */
  readonly obvious?: string | undefined;
  readonly fieldsInBody: boolean;
  readonly download: boolean;
  /** It asks before it runs. */
  readonly destructive: boolean;
}

export interface Manifest {
  /** Each group's one-line description. */
  readonly groups: Readonly<Record<string, string>>;
  readonly commands: readonly ApiCommand[];
  /** The server's, less those of core/, whose defaults depend on who asks. */
  readonly settings: Readonly<Record<string, { readonly help: string; readonly takes?: string | undefined }>>;
}

export const MANIFEST_FILE = new URL("manifest.json", import.meta.url);

/** The build writes it, because loading the descriptors and the modules would take longer than the call that follows. */
export function readManifest(): Manifest {
  return JSON.parse(readFileSync(MANIFEST_FILE, "utf8"));
}
