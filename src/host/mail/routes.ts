import type { Generated } from "kysely";
import { sql } from "kysely";
import { codeOf, messageOf } from "../../support/errors.js";
import type { Pass } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import { foreignExchanger } from "./exchangers.js";
import { mailPlaces } from "./places.js";

declare module "../../core/db/tables.js" {
  interface Tables {
    mail_routes: { domain_id: string; problem: string; checked_at: Generated<Date> };
  }
}

/** How many of `--reconcile-interval` an answer stands for. Somebody is waiting for a foreign one to change. */
const LOCAL_INTERVALS = 40;
const FOREIGN_INTERVALS = 4;
const AT_ONCE = 50;
/** So that resolvers which do not answer hold a pass up for seconds, and not minutes. */
const MAX_RECHECKS = 100;

interface Due {
  readonly id: string;
  readonly domain_name: string;
  readonly problem: string | null;
}

async function problemOf(host: Host, { domain_name: name, problem }: Due): Promise<string> {
  const { mailLocalDomains } = host.settings;
  // Its owner would get the bounces of every account's programs.
  if (name === mailPlaces(host).name) return `${name} is the mail server's own name, and has no mailboxes`;
  if (mailLocalDomains.includes("*") || mailLocalDomains.includes(name)) return "";
  try {
    const exchanger = await foreignExchanger(host.settings, name);
    return exchanger ? `The DNS sends the mail of ${name} to ${exchanger}: point its MX at this server` : "";
  } catch (error) {
    // An outage of the DNS changes nothing for a domain that was known.
    return problem ?? `The MX of ${name} cannot be looked up (${codeOf(error) ?? messageOf(error)})`;
  }
}

/**
 * Decides which domains' mail is delivered here. Anyone can add gmail.com as a domain, so that is not for
 * the account to say: it must be where the public DNS sends that mail.
 */
export async function updateRoutes({ host, db }: Pass): Promise<void> {
  const { rows } = await sql<Due>`
    select id, domain_name, problem from domains left join mail_routes on domain_id = id
    where environment = 'live'
      and id in (select domain_id from email_accounts union select domain_id from email_forwarders)
      and (checked_at is null or checked_at < now() - make_interval(secs => ${host.settings.reconcileInterval}) *
        case problem when '' then ${sql.lit(LOCAL_INTERVALS)} else ${sql.lit(FOREIGN_INTERVALS)} end)
    order by checked_at nulls first
  `.execute(db);
  const due = rows.slice(0, rows.filter(({ problem }) => problem === null).length + MAX_RECHECKS);
  while (due.length > 0) {
    const routes = await Promise.all(
      due
        .splice(0, AT_ONCE)
        .map(async (domain) => ({ id: domain.id, problem: await problemOf(host, domain) })),
    );
    // The lock keeps a domain from being deleted under the insert.
    await sql`
      insert into mail_routes (domain_id, problem)
      select id, problem from json_to_recordset(${JSON.stringify(routes)}) as route (id uuid, problem text)
      join domains using (id) for key share of domains skip locked
      on conflict (domain_id) do update set problem = excluded.problem, checked_at = now()
    `.execute(db);
  }
}
