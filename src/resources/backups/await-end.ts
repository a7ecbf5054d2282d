import { setTimeout as sleep } from "node:timers/promises";
import type { Reader } from "../../core/tenancy/reader.js";
import type { Resource, ResourceTable, Row } from "../../core/tenancy/resource.js";
import { SECOND } from "../../support/time.js";

/** Under the ten seconds after which many clients give up. */
const DEFAULT_WAIT_SECONDS = 8;
const POLL_INTERVAL = 100;

/** The row once `field` is not "running", or time is up. Any node may do the work, so this asks the database. */
export async function awaitEnd<T extends ResourceTable, C extends object>(
  reader: Reader,
  resource: Resource<T, C>,
  started: Row<T, C> & { readonly id: string },
  field: keyof Row<T, C>,
  seconds = DEFAULT_WAIT_SECONDS,
): Promise<Row<T, C>> {
  const deadline = performance.now() + seconds * SECOND;
  let row: Row<T, C> = started;
  while (row[field] === "running" && performance.now() < deadline) {
    await sleep(POLL_INTERVAL);
    row = await reader.get(resource, started.id);
  }
  return row;
}
