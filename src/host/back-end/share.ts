import type { Db } from "../../core/db/database.js";
import type { Tables } from "../../core/db/tables.js";
import type { Loss, TABLES_WITH_LOSSES } from "../../resources/domains/losses.js";
import type { Host } from "../machine/layout.js";
import type { Bytes } from "../wire/frames.js";

/** A back end's part in an installation's backup. All of it runs as root, with or without the agent. */
export interface Share {
  /** What its daemons keep that no pass can make again. Undefined says that there is nothing. */
  readonly store: Store | undefined;
  /** What a pass makes again, and would be wrong on another machine, so that a restore leaves it out. */
  readonly derived?: {
    /** Names in the agent's own folder. */
    readonly state?: readonly string[];
    readonly tables?: readonly (keyof Tables)[];
  };
}

export interface Store {
  /** Whether the back end has ever run on this machine. Switching it off deletes no data. */
  exists(host: Host): boolean;
  /** Read in this order. */
  folders?(host: Host): StoredFolder[];
  readonly dumps?: Dumps;
  /** Before a restore: throws unless this machine can take the store, and `dumped`, with nothing overwritten. */
  prepare?(host: Host, dumped: readonly Dumped[]): Promise<void>;
  /** After a restore: the rows whose data this machine lacks. `dumped` is undefined if the store was not restored. */
  findLost?(host: Host, db: Db, dumped: readonly Dumped[] | undefined): Promise<Lost[]>;
}

export interface StoredFolder {
  /** Its name at the top of the archive. */
  readonly name: string;
  readonly path: string;
  readonly moving?: Moving;
}

/** For a folder whose files a daemon renames while they are read. */
export interface Moving {
  /** Whether a file moves anywhere in the folder, or only within the subfolder that has it. */
  readonly within: "folder" | "subfolder";
  /** What stays the same of a path beneath that, when its file moves. Undefined leaves it out. */
  identify(path: string): string | undefined;
}

/** One thing that a daemon writes out and reads in as a whole, such as a database. */
export interface Dumped {
  readonly id: string;
  /** Fit to be a file's name. */
  readonly name: string;
}

export interface Dumps {
  /** Throws if the daemon cannot be asked. */
  list(host: Host): Promise<Dumped[]>;
  read(host: Host, dumped: Dumped): Bytes;
  /** It leaves all of the dump or nothing. */
  load(host: Host, dumped: Dumped, bytes: Bytes): Promise<void>;
  /** The restore's last step. What was loaded without it, the next restore discards. */
  commit(host: Host): Promise<void>;
}

export interface Lost {
  readonly table: (typeof TABLES_WITH_LOSSES)[number];
  readonly id: string;
  readonly loss: Loss;
  /** For the operator: "the messages of ana@example.com". */
  readonly what: string;
}
