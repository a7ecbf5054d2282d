import {
  AbortedTransactionError,
  type DatabaseConnection,
  type Driver,
  PostgresDialect,
  PostgresQueryCompiler,
  type QueryCompiler,
  type QueryResult,
  type TransactionSettings,
} from "kysely";
import type pg from "pg";
import type { Cancellation } from "../../support/cancellation.js";
import { interruptOn } from "./cancellable.js";
import type { LookUp } from "./lookups.js";
import { type Bound, bind, Outdated, roundTrip } from "./round-trip.js";
import type { StatementQuery } from "./statement.js";
import type { WatchedPool } from "./watched-pool.js";

/** Each call has a Kysely of its own, and a compiler is costly to make. It keeps nothing between queries. */
const COMPILER = new PostgresQueryCompiler();

const WRITES = new Set(["INSERT", "UPDATE", "DELETE", "MERGE"]);

/** What Kysely holds for one query or one transaction. It takes a connection only when it needs its own. */
class Session implements DatabaseConnection {
  private client: pg.PoolClient | undefined;
  /** Statements that wait to travel with the next one. Undefined outside a transaction. */
  private queued: Bound[] | undefined;
  private hasSent = false;
  private isBroken = false;

  constructor(
    private readonly pool: WatchedPool,
    private readonly lookUp: LookUp,
    private readonly cancellation: Cancellation | undefined,
  ) {}

  private async connect(): Promise<pg.PoolClient> {
    if (this.client) return this.client;
    this.client = await this.pool.connect();
    this.cancellation?.throwIfCancelled();
    if (this.cancellation) interruptOn(this.cancellation, this.client);
    return this.client;
  }

  /** Returns the last statement's rows. */
  private async send(...statements: Bound[]): Promise<unknown[]> {
    const client = await this.connect();
    this.hasSent = true;
    const { results, error } = await roundTrip(client, [...(this.queued?.splice(0) ?? []), ...statements]);
    // Outside a transaction nothing is lost by preparing it anew.
    if (error instanceof Outdated && !this.queued) return this.send(...statements);
    if (error) throw error;
    return results.at(-1) as unknown[];
  }

  private async query(text: string, values: readonly unknown[] = []): Promise<pg.QueryResult> {
    if (this.queued?.length) await this.send();
    return (await this.connect()).query(text, [...values]);
  }

  async executeQuery<Row>(query: StatementQuery): Promise<QueryResult<Row>> {
    this.cancellation?.throwIfCancelled();
    try {
      if (!query.way) {
        const { command, rowCount, rows = [] } = await this.query(query.sql, query.parameters);
        return WRITES.has(command) ? { rows, numAffectedRows: BigInt(rowCount ?? 0) } : { rows };
      }
      if (this.queued && query.way === "queue") {
        this.queued.push(bind(query));
        return { rows: [] };
      }
      const isLookup = !this.client && query.way === "lookUp";
      return {
        rows: (await (isLookup
          ? this.lookUp(bind(query), this.cancellation)
          : this.send(bind(query)))) as Row[],
      };
    } catch (error) {
      // Its own stack leads only to the socket.
      Error.captureStackTrace(error as Error);
      throw error;
    }
  }

  streamQuery(): never {
    throw new Error("Queries are not streamed");
  }

  async begin({ isolationLevel, accessMode }: TransactionSettings): Promise<void> {
    await this.connect();
    const text =
      `begin ${isolationLevel ? `isolation level ${isolationLevel}` : ""} ${accessMode ?? ""}`.trim();
    [this.queued, this.hasSent] = [[{ text, values: [] }], false];
  }

  async commit(): Promise<void> {
    // What is queued may wait for a lock, and can be cancelled until it has run.
    if (this.queued?.length) await this.send();
    this.cancellation?.mustFinish();
    const { command } = await this.query("commit");
    this.queued = undefined;
    // So PostgreSQL answers when a statement has failed.
    if (command === "ROLLBACK") throw new AbortedTransactionError();
  }

  async rollBack(): Promise<void> {
    const isOpen = this.queued && this.hasSent;
    this.queued = undefined;
    if (!isOpen) return;
    this.isBroken = true;
    await this.query("rollback");
    this.isBroken = false;
  }

  release(): void {
    this.client?.release(this.isBroken);
  }
}

/** Kysely's own, with a driver that knows `Statement`s and saves round trips. */
export class PreparingDialect extends PostgresDialect {
  constructor(
    private readonly pool: WatchedPool,
    private readonly lookUp: LookUp,
    private readonly cancellation?: Cancellation,
  ) {
    super({ pool });
  }

  override createQueryCompiler(): QueryCompiler {
    return COMPILER;
  }

  override createDriver(): Driver {
    return {
      init: async () => {},
      acquireConnection: async () => new Session(this.pool, this.lookUp, this.cancellation),
      beginTransaction: (session: Session, settings) => session.begin(settings),
      commitTransaction: (session: Session) => session.commit(),
      rollbackTransaction: (session: Session) => session.rollBack(),
      releaseConnection: async (session: Session) => session.release(),
      destroy: () => this.pool.end(),
    };
  }
}
