import type { Failures } from "../wire/calls.js";
import type { Admin } from "./admin.js";
import type { User } from "./contract.js";
import { endSessions, loginOf } from "./logins.js";

const ACCOUNTS_SHARE = 1 / 4;
/** MariaDB's word for none: 0 is its general limit. */
const NONE = -1;

/** MariaDB limits each user and knows no accounts, so an account's share is divided among its users. */
export async function shareConnections(
  admin: Admin,
  users: readonly User[],
  failures: Failures,
): Promise<void> {
  const [{ total, each } = { total: 0, each: 0 }] = await admin<{ total: number; each: number }>(
    "select @@global.max_connections as total, @@global.max_user_connections as `each`",
  );
  const share = Math.floor(total * ACCOUNTS_SHARE);
  const rows = await admin<{ name: string; allowed: string | null }>(`
    select convert(user using utf8mb4) as name, convert(json_value(priv, '$.max_user_connections') using utf8mb4) as allowed
    from mysql.global_priv where host = 'localhost'`);
  const found = new Map(rows.map(({ name, allowed }) => [name, Number(allowed)]));
  const byAccount = new Map<string, User[]>();
  for (const user of users)
    byAccount.get(user.account_id)?.push(user) ?? byAccount.set(user.account_id, [user]);

  for (const own of byAccount.values()) {
    const part = Math.min(Math.max(Math.floor(share / own.length), 1), each > 0 ? each : share);
    for (const [index, { id, name }] of own.entries()) {
      const allowed = index < share ? part : NONE;
      if (allowed === NONE) failures[id] = `The account's ${share} connections all belong to its older users`;
      if (found.get(name) === allowed) continue;
      await admin(`alter user if exists ${loginOf(name)} with max_user_connections ${allowed}`);
      // A lower limit only refuses new connections.
      const open = await admin("select id from information_schema.processlist where user = ?", [name]);
      if (open.length > Math.max(allowed, 0)) await endSessions(admin, name);
    }
  }
}
