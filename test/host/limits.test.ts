import { pino } from "pino";
import { expect, onTestFinished, test } from "vitest";
import { openDatabase } from "../../src/core/db/database.js";
import { NO_LIMITS } from "../../src/host/confinement/contract.js";
import { readStandings } from "../../src/host/confinement/standings.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

test("an account gets the lower of its plan's limit and its reseller's, and 0 is no limit", async () => {
  const outer = await server.root.plan({ memory_limit_mb: 512, process_limit: 20, io_read_bps: 2 ** 52 });
  const reseller = await server.root.tenant({ role: "RESELLER", plan_id: outer.id });
  const inner = await reseller.plan({ memory_limit_mb: 128, process_limit: -1, cpu_limit_percent: 0 });
  const { id } = await reseller.account({ plan_id: inner.id });

  const db = openDatabase(server.databaseUrl, pino({ level: "silent" }));
  onTestFinished(() => db.destroy());
  expect((await readStandings(db)).find((each) => each.id === id)).toEqual({
    id,
    suspended: false,
    limits: { ...NO_LIMITS, memory_limit_mb: 128, process_limit: 20, io_read_bps: 2 ** 50 },
  });
  expect((await reseller.get(`/v1/accounts/${id}/resource-usage`)).data).toMatchObject({
    available: false,
    memory_usage_mb: 0,
    memory_limit_mb: 128,
    process_limit: 20,
    cpu_limit_percent: -1,
  });
});
