// Databases, their users and FTP logins have names that are unique on the whole server.
import { sql } from "kysely";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import type { AccountRow } from "../../core/tenancy/accounts.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { labelOf, type Resource } from "../../core/tenancy/resource.js";
import { toggle } from "../../support/setting-types.js";

export const sharedNameSettings = {
  prefixNames: toggle("put the account's name before each new database, database user and FTP login"),
};

export interface Naming {
  readonly prefixNames: boolean;
}

export interface SharedName {
  readonly resource: Resource;
  /** The name in lower case, as the unique index has it. */
  readonly indexed: string;
  readonly maxLength: number;
}

/** MariaDB's names take no dot. */
const prefixOf = ({ username }: AccountRow): string => `${username.replaceAll(".", "_")}_`;

/** A name that has the prefix keeps it, so that a caller may send back the name that it was given. */
export function withPrefix(owner: AccountRow, name: string): string {
  return name.toLowerCase().startsWith(prefixOf(owner)) ? name : prefixOf(owner) + name;
}

/** The name under which a new row is made. */
export function newName(
  { prefixNames }: Naming,
  { maxLength }: SharedName,
  owner: AccountRow,
  given: string,
  field: string,
): string {
  if (!prefixNames) return given;
  const name = withPrefix(owner, given);
  if (name.length <= maxLength) return name;
  throw invalidField(field, `must have ${maxLength} characters at most, with ${prefixOf(owner)} in front`);
}

/** Refuses a name that is taken, and suggests a free one. The unique index decides a race. */
export async function assertNameFree(
  reader: Reader,
  { resource, indexed, maxLength }: SharedName,
  owner: AccountRow,
  name: string,
): Promise<void> {
  const [stem = "", domain] = withPrefix(owner, name).split("@");
  const endings = ["", ..."23456789"].map((number) => number + (domain ? `@${domain}` : ""));
  const others = endings.map((ending) => stem.slice(0, maxLength - ending.length) + ending);
  const column = sql.raw(indexed);
  // Unfiltered: the names of all accounts count.
  const { rows } = await sql<{ name: string }>`
    select ${column} as name from ${sql.table(resource.table)}
    where environment = ${reader.caller.environment} and ${column} = any(${[name, ...others].map((each) => each.toLowerCase())})
  `.execute(reader.unfiltered);
  const isTaken = (each: string): boolean => rows.some((row) => row.name === each.toLowerCase());
  if (!isTaken(name)) return;
  const free = others.find((each) => !isTaken(each));
  throw new ApiError(
    "ALREADY_EXISTS",
    `The ${labelOf(resource)} name ${quote(name)} is taken on this server; choose another${free ? `, such as ${free}` : ""}`,
  );
}
