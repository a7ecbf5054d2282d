// mod_quotatab's tables are files, because it reads them after the chroot: there it must not connect to a database.
import { readFile, writeFile } from "node:fs/promises";
import { endianness } from "node:os";
import { ignoring } from "../../homes/disk/folder.js";
import { writePrivateFile } from "../../support/private-file.js";
import type { Host } from "../machine/layout.js";
import { LONGEST_LIMITED_NAME, type Login } from "./contract.js";
import { quotaTablesOf } from "./proftpd.js";

// As `ftpquota` writes them: a magic number, then packed records, in the machine's byte order.
const [LIMIT_MAGIC, TALLY_MAGIC] = [0x7626, 0x7644];
const RECORD_BYTES = 126;
const AT = { quotaType: 81, limitType: 86, uploadBytes: 90 };
const [FOR_A_USER, HARD] = [20, 1];
const ORDER = endianness();

function header(magic: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes[`writeUInt32${ORDER}`](magic);
  return bytes;
}

function limitRecord(name: string, most: number): Buffer {
  const bytes = Buffer.alloc(RECORD_BYTES);
  bytes.write(name);
  bytes[`writeUInt32${ORDER}`](FOR_A_USER, AT.quotaType);
  bytes[`writeUInt32${ORDER}`](HARD, AT.limitType);
  // 0 would be no limit.
  bytes[`writeDouble${ORDER}`](Math.max(most, 1), AT.uploadBytes);
  return bytes;
}

/** Gives each login its limit, from its next session. ProFTPD keeps the tallies, and counts afresh at each login. */
export async function writeQuotaTables(host: Host, logins: readonly Login[]): Promise<void> {
  const { limits, tallies } = quotaTablesOf(host);
  const records = logins.flatMap(({ name, most_bytes }) =>
    most_bytes === undefined || name.length > LONGEST_LIMITED_NAME ? [] : [limitRecord(name, most_bytes)],
  );
  const table = Buffer.concat([header(LIMIT_MAGIC), ...records]);
  // Their folder is missing until setup, which also writes the configuration that reads them.
  await writeFile(tallies, header(TALLY_MAGIC), { flag: "wx", mode: 0o600, flush: true }).catch(
    ignoring("EEXIST", "ENOENT"),
  );
  if (!(await readFile(limits).catch(ignoring("ENOENT")))?.equals(table))
    await writePrivateFile(limits, table).catch(ignoring("ENOENT"));
}
