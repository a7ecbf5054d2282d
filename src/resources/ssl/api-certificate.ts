import { randomUUID } from "node:crypto";
import type { Selectable, Updateable } from "kysely";
import { type Db, isUnavailable } from "../../core/db/database.js";
import type { Tables } from "../../core/db/tables.js";
import type { Core } from "../../core/module.js";
import { HOUR, MINUTE, SECOND } from "../../support/time.js";
import { forgetApplication } from "./acme-store.js";
import type { Verdict } from "./application.js";
import type { Authority } from "./authority.js";
import { firstSchedule, revisedSchedule } from "./schedule.js";

/** The API's own port. */
export interface ApiPort {
  /** From now on, clients that ask for this name get this certificate. */
  present(name: string, pair: { cert: string; key: string }): void;
}

type Row = Selectable<Tables["api_certificates"]>;

const table = "api_certificates";
const FOLLOW_INTERVAL = 2 * SECOND;
/** Gives the web back end time to pass on the challenges of a name that is new to it. */
const START_DELAY = 5 * SECOND;

function nextTry(verdict: Verdict, { full_chain }: Row, now: number): number {
  if ("until" in verdict && verdict.until) return verdict.until;
  if (verdict.kind !== "away") return now + HOUR;
  return now + (full_chain ? 15 * MINUTE : MINUTE);
}

/** One node at a time orders the certificate for the API's name, and each presents what the database has. */
export async function keepApiCertificate(
  { db, vault, jobs, clock, logger, lifecycle, apiPort }: Core & { apiPort: ApiPort },
  authority: Authority,
  { name, directory }: { name: string; directory: string },
): Promise<void> {
  const read = (): Promise<Row> =>
    db.selectFrom(table).selectAll().where("name", "=", name).executeTakeFirstOrThrow();
  const write = (values: Updateable<Tables[typeof table]>, within: Db = db): Promise<unknown> =>
    within.updateTable(table).set(values).where("name", "=", name).execute();

  let presented: string | undefined;
  async function follow(): Promise<void> {
    const { id, full_chain: cert, private_key_sealed } = await read();
    if (!cert || !private_key_sealed || cert === presented) return;
    apiPort.present(name, { cert, key: vault.open(private_key_sealed, { table, id }) });
    presented = cert;
  }

  async function renew(row: Row, isAsked: boolean, signal: AbortSignal): Promise<void> {
    const { id } = row;
    const names = [name];
    const current = row.full_chain ? { full_chain: row.full_chain, names, isDue: true } : undefined;
    const verdict = await authority.apply({ id, names, required: names, isAsked, current }, signal);
    if (verdict.kind !== "issued") {
      const renews_at = new Date(nextTry(verdict, row, clock()));
      logger.warn({ name, cause: verdict.error, next_try: renews_at }, "The API got no certificate");
      if (verdict.kind === "failed") await forgetApplication(db, id);
      return void (await write({ renews_at }));
    }
    const { full_chain, private_key, valid_from, expires_at } = verdict.bundle;
    const advice = (await authority.advise([full_chain], signal))(full_chain);
    const schedule = firstSchedule(verdict.bundle, advice, clock());
    const private_key_sealed = vault.seal(private_key, { table, id });
    await db.transaction().execute(async (transaction) => {
      await write({ full_chain, private_key_sealed, valid_from, expires_at, ...schedule }, transaction);
      await forgetApplication(transaction, id);
    });
    logger.info({ name, expires_at }, "The API has a new certificate");
  }

  const queue = jobs.queue<{ isStart: boolean }>(`the certificate of ${name}`, {
    async run({ isStart }, { signal }) {
      const row = await read();
      const { full_chain, valid_from, expires_at } = row;
      // A restart may follow a repair, so it does not sit out the pause after a failure.
      if ((isStart ? row.due_at : row.renews_at).getTime() <= clock()) await renew(row, isStart, signal);
      else if (full_chain && valid_from && expires_at) {
        if (row.advice_at.getTime() > clock() || expires_at.getTime() <= clock()) return undefined;
        const advice = (await authority.advise([full_chain], signal))(full_chain);
        await write(revisedSchedule({ ...row, valid_from, expires_at }, advice, clock()));
      }
      return undefined;
    },
  });
  const look = (isStart: boolean): Promise<void> =>
    queue.add(
      { unfiltered: db, afterwards: () => {} },
      { isStart },
      { key: name, delay: isStart ? START_DELAY : 0 },
    );

  const dueNow = { directory, due_at: new Date(clock()), renews_at: new Date(clock() + MINUTE) };
  // Another authority, as after a trial with a staging one, replaces the certificate at once.
  await db
    .insertInto(table)
    .values({ id: randomUUID(), name, ...dueNow, advice_at: dueNow.due_at })
    .onConflict((conflict) =>
      conflict.column("name").doUpdateSet(dueNow).where(`${table}.directory`, "<>", directory),
    )
    .execute();
  await follow();
  await look(true);
  jobs.recur("Renewing the API's certificate", MINUTE, () => look(false));
  lifecycle.every(FOLLOW_INTERVAL, "Reading the API's certificate", () =>
    follow().catch((error) => isUnavailable(error) || Promise.reject(error)),
  );
}
