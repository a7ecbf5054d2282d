import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { addCustomers, addKeys, addReseller, query, settle } from "./database.js";
import { call, millisecondsFor, type Panelgate, withPanelgate } from "./processes.js";
import { printTable, under, withSpread } from "./statistics.js";

const [FEW, MANY] = [10, 10_000];
const TRIES = 7;

async function repeatedly(measure: () => Promise<number>): Promise<number[]> {
  const values = [];
  for (let done = 0; done < TRIES; done++) values.push(await measure());
  return values;
}

/** What the server asks of its own accord, which a long list is bound to overlap. */
const BACKGROUND =
  /\b(jobs|request_logs|usage_pending|recurring_tasks|shelf_changes|shelf_sizes|master_key\w*|pg_advisory_xact_lock)\b|: (begin|commit)\n/;

/** From PostgreSQL's own log. Other background work can only add to a count, so the least is right. */
async function queriesFor(caller: Panelgate, path: string): Promise<number> {
  const logged = (): number =>
    readFileSync(join(caller.dataDir, "postgres/postgres.log"), "utf8")
      .split(/LOG: +(?:statement|execute)/)
      .filter((statement) => !BACKGROUND.test(statement)).length;
  const counts = await repeatedly(async () => {
    await sleep(100);
    const before = logged();
    await call(caller, "GET", path);
    return logged() - before;
  });
  return Math.min(...counts);
}

async function wholeList(caller: Panelgate, path: string): Promise<void> {
  const { data } = JSON.parse(await call(caller, "GET", path));
  if (data.length < MANY) throw new Error(`${path} has only ${data.length} rows`);
}

/** Whole lists of 10,000 rows, from the request to the parsed reply. */
export function lists(): Promise<void> {
  return withPanelgate(async (root) => {
    await addReseller(root);
    const reseller = { ...root, ...(await addKeys(root, 1, "enterprise", "reseller"))[0] };
    const cases = ["/v1/accounts", "/v1/domains"].flatMap((path) => [
      { name: `${path}, ROOT`, path, caller: root, queriesForFew: 0 },
      { name: `${path}, a reseller`, path, caller: reseller, queriesForFew: 0 },
    ]);
    await query(root, "alter system set log_statement = 'all'");
    await query(root, "select pg_reload_conf()");
    await addCustomers(root, 1, FEW);
    for (const each of cases) each.queriesForFew = await queriesFor(each.caller, each.path);
    await addCustomers(root, FEW + 1, MANY);
    await settle(root);

    const rows = [["", "ms", "", "queries for 10 rows, and for 10,000"]];
    for (const { name, path, caller, queriesForFew } of cases) {
      const queries = await queriesFor(caller, path);
      const times = await repeatedly(() => millisecondsFor(() => wholeList(caller, path)));
      const verdict = queries > 0 && queries === queriesForFew ? "met" : "MISSED";
      rows.push([
        name,
        withSpread(times),
        under(times, 500),
        `${queriesForFew}, ${queries}; target the same: ${verdict}`,
      ]);
    }
    printTable("Whole lists of 10,000 rows", rows);
  });
}

/** `panelgate domain list`, from the start of its process to the end. */
export function cli(): Promise<void> {
  return withPanelgate(async (server) => {
    await addReseller(server);
    await addCustomers(server, 1, 100);
    const env = { PANELGATE_DATA_DIR: server.dataDir };
    async function list(): Promise<void> {
      const command = ["dist/src/cli/main.js", "domain", "list"];
      const { stdout } = await promisify(execFile)(process.execPath, command, { env });
      if (!stdout.includes("user100.example.com")) throw new Error(`The list is not whole:\n${stdout}`);
    }
    const times = await repeatedly(() => millisecondsFor(list));
    printTable("The command", [["domain list, 100 rows, ms", withSpread(times), under(times, 400)]]);
  });
}
