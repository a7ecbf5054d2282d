import type { DescMessage } from "@bufbuild/protobuf";
import type { Expression, Selectable, SqlBool } from "kysely";
import type { Environment, Role } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { ResourceColumns } from "../db/columns.js";
import type { Tables } from "../db/tables.js";
import type { Bound, BoundViewer } from "./bound.js";
import type { CallerAccount } from "./caller.js";

export type ResourceTable = {
  [Name in keyof Tables]: Tables[Name] extends ResourceColumns ? Name : never;
}[keyof Tables];

export type Condition = Expression<SqlBool>;

/** The two halves of the usual rule for what a caller sees. */
export interface Visibility {
  /** The row belongs to the caller's account or to one beneath it. */
  readonly owned: Condition;
  readonly inEnvironment: Condition;
}

/** What that rule may know of a caller. Statements are kept by the role, the environment and the kind of binding. */
export interface Viewer {
  readonly role: Role;
  readonly environment: Environment;
  readonly accountId: Expression<string>;
  readonly lineage: Expression<readonly string[]>;
  readonly binding: BoundViewer | undefined;
}

/** The most rows that may share one value of a column. Each has its line in "Ceilings" of docs/accounts.md. */
export interface Ceiling {
  readonly most: number;
  readonly per: "user_id" | "parent_id" | "domain_id";
}

/** The rows with this id in the column of this name, or for "lineage", all that are beneath this account. */
export interface Scope {
  readonly name: string;
  readonly id: string;
}

export const beneath = ({ id }: { readonly id: string }): Scope[] => [{ name: "lineage", id }];

/** A kind of row that accounts own. Declaring one gives it filtering, paging, conflicts and events. */
export interface Resource<Table extends ResourceTable = ResourceTable, Computed extends object = object> {
  readonly table: Table;
  /** Its name in events ("domain.created") and, with spaces for underscores, in errors. */
  readonly noun: string;
  /** What it announces: `LIFE` by default. */
  readonly verbs: readonly string[];
  /** The message that shows it to callers, in events as well as replies. */
  readonly schema: DescMessage;
  /** The scope that it takes to read one, and so to hear of its changes. */
  readonly readScope: string;
  /** The column or computed field that people know a row by. */
  readonly nameField: string;
  /** What keeps a customer from adding these without end. */
  readonly ceiling: Ceiling | "a unique constraint" | "a setting";
  /** `user_id` by default. */
  readonly ownerColumn?: string;
  /** Fields that are selected beside the table's columns. */
  readonly computed?: (
    now: Expression<Date>,
    binding?: BoundViewer,
  ) => {
    readonly [Name in keyof Computed]: Expression<Computed[Name]>;
  };
  /** Replaces the usual rule, which is `owned` and `inEnvironment`. */
  readonly visible?: (usual: Visibility, viewer: Viewer) => Condition;
  /** Without this, a bound key sees no row of it, writes none, and hears of none. */
  readonly bound?: Bound;
  /**
   * With `visible`, for pages that cost the same at any size: scopes that share no row and hold all that the
   * account sees. Of one scope in one environment, it must see every row or none.
   */
  readonly scopes?: (account: CallerAccount) => readonly Scope[] | undefined;
  /** What a caller is told, by the name of the unique constraint that its values broke. */
  readonly conflicts?: Readonly<Record<string, string | (() => ApiError)>>;
}

export type Row<Table extends ResourceTable, Computed> = Selectable<Tables[Table]> & Computed;

export type RowOf<R> = R extends Resource<infer Table, infer Computed> ? Row<Table, Computed> : never;

export const LIFE: readonly string[] = ["created", "updated", "deleted"];

export function defineResource<Table extends ResourceTable, Computed extends object = object>(
  resource: Omit<Resource<Table, Computed>, "verbs"> & { verbs?: readonly string[] },
): Resource<Table, Computed> {
  return { verbs: LIFE, ...resource };
}

export const labelOf = (resource: Resource): string => resource.noun.replaceAll("_", " ");

export const notFound = (resource: Resource, id: string): ApiError =>
  new ApiError("NOT_FOUND", `No ${labelOf(resource)} has the id ${id}`);
