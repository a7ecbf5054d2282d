export interface Database {
  readonly id: string;
  readonly name: string;
}

/** What a backup needs of the daemon that holds the databases. */
export interface DatabaseServer {
  listHeld(): Promise<Database[]>;
  /** SQL, or nothing for a database that it does not hold. */
  dump(id: string): AsyncIterable<Buffer>;
  /** Holds the database, and keeps what was in it, until `endRestore`. */
  load(restoreId: string, database: Database, dump: AsyncIterable<Buffer>): Promise<void>;
  endRestore(restoreId: string, keep: "new" | "old"): Promise<void>;
}
