import { addKeys, postmasterOf, query, settle } from "./database.js";
import {
  call,
  cpuSeconds,
  familyCpuSeconds,
  millisecondsFor,
  type Panelgate,
  withPanelgate,
} from "./processes.js";
import { withRedis } from "./redis.js";
import { printTable, under, withSpread } from "./statistics.js";

const DESCENDANTS = 10_000;
const ROUNDS = 3;

/** For each shape of family, the most keys that one key made. */
const SHAPES = { "all made by one key": DESCENDANTS, "each made by the last": 1 };

async function addFamily(server: Panelgate, children: number): Promise<string> {
  const ids = (await addKeys(server, DESCENDANTS + 1, "starter")).map(({ id }) => id);
  const parents = ids.slice(1).map((_, index) => ids[Math.floor(index / children)]);
  await query(
    server,
    `insert into key_descent select parent, child, user_id
     from unnest($1::uuid[], $2::uuid[]) as family (parent, child) join api_keys on id = child`,
    [parents, ids.slice(1)],
  );
  await settle(server);
  return ids[0] as string;
}

async function measure(heading: string, server: Panelgate): Promise<void> {
  const cpu = (): number => 1000 * (cpuSeconds(server.pid) + familyCpuSeconds(postmasterOf(server)));
  const rows: string[][] = [];
  for (const [shape, children] of Object.entries(SHAPES)) {
    const [times, costs]: [number[], number[]] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      const path = `/v1/api-keys/${await addFamily(server, children)}/revoke`;
      const before = cpu();
      const time = await millisecondsFor(async () => {
        const { data } = JSON.parse(await call(server, "POST", path, { descendants: true }));
        if (data.revoked_descendants !== DESCENDANTS)
          throw new Error(`Only ${data.revoked_descendants} were revoked`);
      });
      times.push(time);
      costs.push(cpu() - before);
    }
    rows.push([shape, `${withSpread(times)} ms`, `processor ${withSpread(costs)} ms`, under(times, 2000)]);
  }
  printTable(heading, rows);
}

/** Revoking a key with 10,000 descendants, each with its audit row. */
export async function revoke(): Promise<void> {
  await withPanelgate((server) => measure("Revoking 10,000 descendants", server));
  await withRedis((url) =>
    withPanelgate((server) => measure("The same, on a node with Redis", server), "--redis-url", url),
  );
}
