import type { ProvisioningColumns } from "../../core/db/columns.js";
import type { Db } from "../../core/db/database.js";
import type { Tables } from "../../core/db/tables.js";
import type { Vault } from "../../core/secrets/vault.js";
import type { ChangeEvent } from "../../core/tenancy/change.js";
import type { Filter } from "../../core/tenancy/reader.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import type { SystemUsers } from "../machine/system-users.js";
import type { Failures, Handler } from "../wire/calls.js";
import type { Agent } from "./agent-client.js";
import type { Share } from "./share.js";

/** A daemon, or daemons that work as one. It is a folder here, and a line in `back-ends.ts`. */
export interface BackEnd {
  /** The Debian packages that it needs. */
  readonly packages: readonly string[];
  /** The series of its daemons that it can configure, by package: Debian 12's and 13's. Others are refused. */
  readonly versions: Readonly<Record<string, readonly [oldest: string, newest: string]>>;
  /** The systemd units to restart once its configuration has been written. */
  readonly units: readonly string[];
  /** Its usual ports, by their names in `--host-ports`. Read them with `portsOf`. */
  readonly ports?: Readonly<Record<string, number>>;
  /** Ports that Debian's own configuration gives it. Accounts are kept off these too. */
  readonly otherPorts?: readonly number[];
  /**
   * For a daemon that reads PostgreSQL: each view's query, by its name. The server keeps them in a schema
   * of their own, with a role that can read nothing else. Each query must leave out test data.
   */
  readonly views?: Readonly<Record<string, string>>;
  /** What `host setup` writes. `reader` fails unless there are views. */
  configuration(host: Host, reader: () => DatabaseReader): Promise<SetupEntry[]> | SetupEntry[];
  /** What `doctor` checks, beyond the packages, the configuration and the views. It runs as root. */
  examine(host: Host): Promise<Finding[]>;
  readonly provisioner: Provisioner;
  readonly share: Share;
  /** Made once, when the agent starts. */
  privileged?(parts: { readonly host: Host; readonly users: SystemUsers }): Privileged;
}

export type NamedBackEnd = BackEnd & { readonly name: string };

export type ProvisionedTable = {
  [Name in keyof Tables]: Tables[Name] extends ProvisioningColumns ? Name : never;
}[keyof Tables];

export type Affected = { readonly [Table in ProvisionedTable]?: Filter<Table> };

export interface Pass {
  readonly host: Host;
  /** Sees test data too: select live rows only. */
  readonly db: Db;
  readonly vault: Vault;
  readonly agent: Agent;
}

/** The half that runs in the server. */
export interface Provisioner {
  /** The tables whose `provisioning` it answers for. Any write to a live row makes that row pending. */
  readonly tables: readonly ProvisionedTable[];
  /** The rows that a live change of something else makes pending. `{}` asks for a pass and marks none. */
  affected?(event: ChangeEvent): Affected | undefined;
  /**
   * Makes the daemon serve all live rows and nothing else, and checks that it does. It runs after changes
   * and at intervals, never twice at once. Rows that it does not name become active; an error fails all.
   */
  apply(pass: Pass): Promise<Failures>;
}

/** The half that runs in the agent, as root. */
export interface Privileged {
  /** Answered only while the back end is on. */
  readonly handlers: readonly Handler[];
  /** Answered even while it is off, so that a backup holds what it still stores. They only read. */
  readonly readers?: readonly Handler[];
  /** Runs when the agent starts with the back end on, for what a restart of the machine has undone. */
  resume?(): Promise<unknown>;
  /** Runs before a system user is removed, whether or not the back end is on. */
  forget?(user: SystemUser): Promise<unknown>;
  /** Runs when the agent starts with the back end off. It stops serving, and deletes no tenant's data. */
  withdraw?(): Promise<unknown>;
}

export interface SetupEntry {
  /** From `host.path`. */
  readonly path: string;
  /** A folder has none. A file gets a first line that marks it as ours. */
  readonly content?: string;
  /** What starts a comment in the file; "#" by default. */
  readonly comment?: string;
  /** 0644 for a file and 0755 for a folder by default. */
  readonly mode?: number;
  /** Names, root by default. */
  readonly owner?: string;
  readonly group?: string;
}

/** How a daemon reaches its views, which are on the role's search path. */
export interface DatabaseReader {
  /** As libpq takes them: several have commas between them. */
  readonly host: string;
  readonly port: string;
  readonly database: string;
  readonly user: string;
  /** Hexadecimal, so it needs no quoting. */
  readonly password: string;
  /** More of libpq's keywords, for TLS and for the choice among hosts. The embedded PostgreSQL needs none. */
  readonly parameters: Readonly<Record<string, string>>;
}

export interface Finding {
  /** What should be so: "nginx is running". */
  readonly check: string;
  /** Undefined when it is so. */
  readonly problem?: string | undefined;
  readonly mend: string;
  /** Its problem does not fail the doctor. */
  readonly isWarning?: boolean;
}
