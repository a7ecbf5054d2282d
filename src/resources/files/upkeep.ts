import { randomUUID } from "node:crypto";
import type { Environment } from "../../../gen/records.js";
import { ApiError } from "../../contract/api-error.js";
import type { Core } from "../../core/module.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { HomeOwner, Homes } from "../../homes/homes.js";
import { SECOND } from "../../support/time.js";
import { relativePath } from "./paths.js";
import { NO_QUOTA } from "./quota.js";

interface Parts extends Pick<Core, "db" | "events" | "jobs" | "logger"> {
  readonly homes: Homes;
}

interface DocumentRoot {
  readonly accountId: string;
  readonly environment: Environment;
  readonly path: string;
}

const LATER = { retryIn: 5 * SECOND };

/** False when the home was busy, or the agent away. Nothing here holds up a request, or a stop, for long. */
async function whenFree(
  homes: Homes,
  id: string,
  environment: Environment,
  work: () => Promise<unknown>,
): Promise<boolean> {
  let hasBegun = false;
  const begin = (): Promise<unknown> => {
    hasBegun = true;
    return work();
  };
  try {
    await homes.locked(id, environment, begin, { patience: 2 * SECOND });
    return true;
  } catch (error) {
    if (error instanceof ApiError && (!hasBegun || error.reason === "UNAVAILABLE")) return false;
    throw error;
  }
}

export function removeHomesWithAccounts({ events, homes, jobs }: Parts): void {
  const removals = jobs.queue<HomeOwner & { environment: Environment }>("remove-home", {
    async run({ environment, ...owner }) {
      const isDone = await whenFree(homes, owner.id, environment, () =>
        homes.of(owner, environment).removeHome(),
      );
      return isDone ? undefined : LATER;
    },
  });
  events.on(accounts, "deleted", async ({ row: { id, username, environment: own } }, change) => {
    // A live account's test keys have a home of their own.
    for (const environment of new Set([own, "test"] as const))
      await removals.add(change, { id, username, environment });
  });
}

/** Makes the folder whenever a row of any kind gets a `document_root`. */
export function makeDocumentRoots({ db, events, homes, jobs, logger }: Parts): void {
  const make = ({ accountId, environment, path }: DocumentRoot): Promise<boolean> =>
    whenFree(homes, accountId, environment, async () => {
      const owner = await db
        .selectFrom("accounts")
        .select(["id", "username"])
        .where("id", "=", accountId)
        .executeTakeFirst();
      if (!owner) return;
      const home = homes.of(owner, environment);
      await home.makeHome();
      await home
        .makeFolder(relativePath(owner, path, "document_root"), { quota: NO_QUOTA, mayExist: true })
        .catch((error) => {
          // What the tenant has put in the way stays, and the site with it.
          if (!(error instanceof ApiError) || error.status >= 500) throw error;
          logger.warn(
            { user_id: accountId, path, cause: error.details },
            "A document root could not be made",
          );
        });
    });

  const fallbacks = jobs.queue<DocumentRoot>("make-document-root", {
    run: async (root) => ((await make(root)) ? undefined : LATER),
  });

  events.onAny(async ({ verb, row, before, ownerId }, change) => {
    const path = row.document_root;
    if (typeof path !== "string" || (verb !== "created" && (!before || before.document_root === path)))
      return;
    const root = { accountId: ownerId, environment: change.caller.environment, path };
    // The folder is there before the reply leaves. The job is for a crash or a busy home.
    const key = randomUUID();
    await fallbacks.add(change, root, { key, delay: LATER.retryIn });
    change.afterwards(async (committed) => {
      if (!committed || !(await make(root))) return;
      await db.deleteFrom("jobs").where("queue", "=", "make-document-root").where("key", "=", key).execute();
    });
  });
}
