import { setTimeout as sleep } from "node:timers/promises";
import { addCustomers, addKeys, query, settle } from "./database.js";
import { call, millisecondsFor, type Panelgate, withPanelgate } from "./processes.js";
import { median, printTable, ratios, under, withSpread } from "./statistics.js";

const PAGE = 50;
const TRIES = 21;

interface Filled {
  readonly callers: Readonly<Record<string, Panelgate>>;
  readonly paths: Readonly<Record<string, string>>;
  readonly rows: number;
}

/** ROOT, an administrator, its reseller, and `rows` customers with a domain each. The first has `rows` of the rest. */
async function fill(root: Panelgate, rows: number): Promise<Filled> {
  const callers: Record<string, Panelgate> = { ROOT: root };
  let parent = root;
  for (const role of ["ADMIN", "RESELLER", "USER"]) {
    const username = role === "USER" ? "customer" : role.toLowerCase();
    const account = { username, email: `${username}@example.com`, password: "correct horse", role };
    await call(parent, "POST", "/v1/accounts", account);
    parent = callers[role] = { ...root, ...(await addKeys(root, 1, "enterprise", username))[0] };
  }
  const make = async (path: string, json: object): Promise<{ id: string; user_id: string }> =>
    JSON.parse(await call(parent, "POST", path, json)).data;
  const domain = await make("/v1/domains", { name: "example.org" });
  const webhook = await make("/v1/webhooks", {
    url: "https://127.0.0.1/",
    events: ["key.expiring"],
    active: false,
  });
  await addCustomers(root, 1, rows);
  await query(
    root,
    `with numbers as (select n, accounts.id as owner, lineage from generate_series(1, $1::int) as n, accounts where id = $2),
     mailboxes as (
       insert into email_accounts (environment, user_id, domain_id, email, password_hash)
       select 'live', owner, $3, n || '@example.org', '' from numbers
     ), deliveries as (
       insert into webhook_deliveries (webhook_id, event, read_scope, payload, status, created_at)
       select $4, 'key.expiring', 'keys:read', '{}', 'delivered', now() from numbers
     )
     insert into audit_events (environment, user_id, lineage, action, resource_type, resource_id, resource_name,
       changes, actor_user_id, actor_username, ip, created_at)
     select 'live', owner, lineage, 'domain.updated', 'domain', n, n, '{}', owner, 'customer', '', now() from numbers`,
    [rows, domain.user_id, domain.id, webhook.id],
  );
  // Until the sizes have been folded.
  await sleep(7000);
  await settle(root);
  const paths = {
    accounts: "/v1/accounts?",
    domains: "/v1/domains?",
    mailboxes: "/v1/email-accounts?",
    "an owner's mailboxes": `/v1/email-accounts?user_id=${domain.user_id}&`,
    "a domain's mailboxes": `/v1/email-accounts?domain_id=${domain.id}&`,
    "the audit log": "/v1/audit-log?",
    deliveries: `/v1/webhooks/${webhook.id}/deliveries?`,
  };
  return { callers, paths, rows };
}

/** What times the first page of a list, and one near its end. Undefined if the list is short for this role. */
async function timersFor(
  { callers, paths, rows }: Filled,
  list: string,
  role: string,
): Promise<(() => Promise<number>)[] | undefined> {
  const get = async (more: string): Promise<{ data: unknown[]; total: number; next_cursor: string }> =>
    JSON.parse(await call(callers[role] as Panelgate, "GET", `${paths[list]}limit=${PAGE}${more}`));
  const { total, next_cursor } = await get(`&page=${rows / PAGE - 2}`);
  if (total === 1 && role === "USER") return undefined;
  return ["", `&cursor=${next_cursor}`].map(
    (more) => () =>
      millisecondsFor(async () => {
        const page = await get(more);
        if (page.data.length !== PAGE || page.total < rows) throw new Error(`${role} lacks some of ${list}`);
      }),
  );
}

/** A page of 100,000 rows beside one of 1,000, for each role. The two installations answer in turns. */
export function pages(): Promise<void> {
  const withServer = (work: (server: Panelgate) => Promise<void>): Promise<void> =>
    withPanelgate(work, "--webhook-allowed-networks=127.0.0.1");
  return withServer((first) =>
    withServer(async (second) => {
      const [small, large] = await Promise.all([fill(first, 1000), fill(second, 100_000)]);
      const table = [["", "1,000, ms", "100,000, ms", "ratio", ""]];
      for (const list of Object.keys(small.paths)) {
        for (const role of Object.keys(small.callers)) {
          const [inSmall, inLarge] = [await timersFor(small, list, role), await timersFor(large, list, role)];
          for (const [index, place] of ["first", "deep"].entries()) {
            const [timeSmall, timeLarge] = [inSmall?.[index], inLarge?.[index]];
            if (!timeSmall || !timeLarge) continue;
            const [few, many]: [number[], number[]] = [[], []];
            for (let done = 0; done < TRIES; done++) {
              few.push(await timeSmall());
              many.push(await timeLarge());
            }
            const growth = ratios(many, few);
            table.push([
              `${list}, ${role}, ${place}`,
              withSpread(few, 1),
              withSpread(many, 1),
              median(growth).toFixed(2),
              under(growth, 1.5),
            ]);
          }
        }
      }
      printTable(`A page of ${PAGE} rows`, table);
    }),
  );
}
