import { isDeepStrictEqual } from "node:util";
import type { Insertable, Updateable } from "kysely";
import type { Environment } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { PlainRecord } from "../../contract/read-request.js";
import { restWriter } from "../../contract/write-reply.js";
import type { Tables } from "../db/tables.js";
import { selectRows, viewOf } from "./queries.js";
import { EVERYTHING, type Reach, union } from "./reach.js";
import type { Filter, Reader } from "./reader.js";
import type { Resource, ResourceTable, Row } from "./resource.js";
import { deleteRow, insertRow, lockRow, updateRow, updateRows } from "./row-statements.js";

/** Where a change came from, for the audit log. */
export interface Origin {
  readonly ip: string;
  readonly requestId: string | undefined;
  /** The Host header, which the caller chose. */
  readonly host?: string | undefined;
  /** The reply's warnings. Background work has nobody to warn. */
  readonly warnings?: string[];
}

export type Afterwards = (committed: boolean) => unknown;

/** The environment is the caller's unless it is given. */
export type NewRow<Table extends ResourceTable> = Omit<Insertable<Tables[Table]>, "environment"> & {
  environment?: Environment;
};

/** Reads and writes in one transaction. Each write announces an event, and so is audited. */
export interface Change extends Reader {
  readonly origin: Origin;
  /** As `get`, and holds the row against other changes until this one ends. */
  lock<T extends ResourceTable, C extends object>(resource: Resource<T, C>, id: string): Promise<Row<T, C>>;
  /** Refuses a row that the caller could not then see. */
  insert<T extends ResourceTable, C extends object>(
    resource: Resource<T, C>,
    values: NewRow<T>,
  ): Promise<Row<T, C>>;
  /** Skips undefined values. When nothing differs, nothing is written or announced. */
  update<T extends ResourceTable, C extends object>(
    resource: Resource<T, C>,
    id: string,
    values: Updateable<Tables[T]>,
    verb?: string,
  ): Promise<Row<T, C>>;
  /** As `update`, for each row that matches, in one statement. Returns how many there were. */
  updateAll<T extends ResourceTable>(
    resource: Resource<T>,
    filter: Filter<T>,
    values: Updateable<Tables[T]>,
    verb: string,
  ): Promise<number>;
  /** Returns the row as it was. */
  delete<T extends ResourceTable, C extends object>(resource: Resource<T, C>, id: string): Promise<Row<T, C>>;
  deleteAll<T extends ResourceTable>(resource: Resource<T>, filter: Filter<T>): Promise<void>;
  /** Announces what happened to something that is not a row of ours, such as a file or a service. */
  announce(subject: Subject, verb: string, row: SubjectRow): Promise<void>;
  /** For rows that one statement has written. */
  announceAll(subject: Subject, verb: string, rows: readonly SubjectRow[]): Promise<void>;
  /** Runs once the transaction has ended, and before the caller has its reply. */
  afterwards(task: Afterwards): void;
  /** As `tenant.warn`. */
  warn(text: string): void;
}

export type Subject = Pick<
  Resource,
  "noun" | "verbs" | "schema" | "readScope" | "nameField" | "ownerColumn" | "bound"
>;
export type SubjectRow = object & { readonly id: string };

export interface ChangeEvent<R = PlainRecord> {
  readonly subject: Subject;
  /** "created", "updated", "deleted", or a word of the resource's own such as "suspended". */
  readonly verb: string;
  /** The noun and the verb: "domain.created". */
  readonly action: string;
  readonly ownerId: string;
  readonly row: R;
  /** For an update, the row as it was. */
  readonly before?: R | undefined;
  /** The row as callers see it, and so without secrets. */
  readonly shown: PlainRecord;
  readonly changes: Readonly<Record<string, { from: unknown; to: unknown }>>;
  /** What it concerns, before and after. A bound key hears of it only if that is within its binding. */
  readonly reach: Reach;
}

function differences(before: PlainRecord, after: PlainRecord): ChangeEvent["changes"] {
  const changed = Object.keys(after).filter((name) => !isDeepStrictEqual(before[name], after[name]));
  return Object.fromEntries(changed.map((name) => [name, { from: before[name], to: after[name] }]));
}

export function describeEvent(
  subject: Subject,
  verb: string,
  row: PlainRecord,
  before?: PlainRecord,
): ChangeEvent {
  const show = restWriter(subject.schema);
  const shown = show(row);
  const changes = before ? differences(show(before), shown) : {};
  const ownerId = row[subject.ownerColumn ?? "user_id"] as string;
  const reachOf = (each: PlainRecord): Reach => subject.bound?.reachOf(each as never) ?? EVERYTHING;
  const reach = before ? union(reachOf(before), reachOf(row)) : reachOf(row);
  return { subject, verb, action: `${subject.noun}.${verb}`, ownerId, row, before, shown, changes, reach };
}

async function explainingConflicts<Result>(resource: Resource, write: Promise<Result>): Promise<Result> {
  try {
    return await write;
  } catch (error) {
    const conflict = resource.conflicts?.[(error as { constraint?: string }).constraint ?? ""];
    if (conflict === undefined) throw error;
    throw typeof conflict === "string" ? new ApiError("ALREADY_EXISTS", conflict) : conflict();
  }
}

export interface Audience {
  announce(event: ChangeEvent, change: Change): Promise<void>;
  /** The events are all of one action. */
  announceAll(events: readonly ChangeEvent[], change: Change): Promise<void>;
}

export function createChange(
  reader: Reader,
  origin: Origin,
  audience: Audience,
  tasks: Afterwards[],
): Change {
  async function announce(
    subject: Subject,
    verb: string,
    row: PlainRecord,
    before?: PlainRecord,
  ): Promise<never> {
    await audience.announce(describeEvent(subject, verb, row, before), change);
    return row as never;
  }

  const lock = (resource: Resource, id: string): Promise<PlainRecord> => lockRow(reader, resource, id);

  const change: Change = {
    ...reader,
    origin,
    lock: lock as Change["lock"],
    async insert(resource, values) {
      const environment = values.environment ?? reader.caller.environment;
      const write = insertRow(reader, resource, { ...values, environment });
      return announce(resource, "created", await explainingConflicts(resource, write));
    },
    async update(resource, id, values, verb = "updated") {
      const before = await lock(resource, id);
      const differing = Object.entries(values).filter(
        ([name, value]) => value !== undefined && !isDeepStrictEqual(before[name], value),
      );
      if (differing.length === 0) return before as never;
      const write = updateRow(reader, resource, id, Object.fromEntries(differing));
      return announce(resource, verb, await explainingConflicts(resource, write), before);
    },
    async updateAll(resource, filter, values, verb) {
      const updated = await updateRows(reader, resource, filter, values as PlainRecord);
      const events = updated.map(({ row, before }) => describeEvent(resource, verb, row, before));
      await audience.announceAll(events, change);
      return events.length;
    },
    async delete(resource, id) {
      const row = await announce(resource, "deleted", await lock(resource, id));
      await deleteRow(reader, resource, id);
      return row;
    },
    async deleteAll(resource, filter) {
      const query = selectRows(viewOf(reader), resource, filter).forNoKeyUpdate();
      const rows = (await query.execute()) as { id: string }[];
      for (const { id } of rows) await change.delete(resource, id);
    },
    announce: (subject, verb, row) => announce(subject, verb, row as PlainRecord),
    announceAll: (subject, verb, rows) =>
      audience.announceAll(
        rows.map((row) => describeEvent(subject, verb, row as PlainRecord)),
        change,
      ),
    afterwards: (task) => void tasks.push(task),
    warn: (text) => void origin.warnings?.push(text),
  };
  return change;
}
