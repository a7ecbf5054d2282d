import { FileEventSchema } from "../../../gen/panelgate/v1/file_pb.js";
import type { CostlyWork } from "../../core/fairness/lanes.js";
import { type AccountRow, getOwner, lockOwner } from "../../core/tenancy/accounts.js";
import type { Subject } from "../../core/tenancy/change.js";
import { LIFE } from "../../core/tenancy/resource.js";
import type { Committed, Tenant } from "../../core/tenancy/tenant.js";
import type { Quota } from "../../homes/disk/quota.js";
import type { Home, Homes } from "../../homes/homes.js";
import type { Clock } from "../../support/time.js";
import { absolutePath, relativePath } from "./paths.js";
import { quotaForWrite, recordSize } from "./quota.js";

export const FILE: Subject = {
  noun: "file",
  verbs: [
    ...LIFE,
    "uploaded",
    "copied",
    "moved",
    "renamed",
    "permissions_changed",
    "compressed",
    "extracted",
    "trashed",
    "restored",
    "purged",
    "trash_emptied",
  ],
  schema: FileEventSchema,
  readScope: "files:read",
  nameField: "label",
};

/** One request's way into one home. */
export interface Reading {
  readonly owner: AccountRow;
  readonly home: Home;
  /** From a field's path to the one that operations take. */
  inside(path: string, field?: string): string;
}

export interface Writing extends Reading {
  readonly quota: Quota;
  readonly now: number;
  /** Notes an event, to be announced if the work succeeds. */
  did(verb: string, path: string, source?: string): void;
}

interface HomeAccess {
  read(tenant: Tenant, userId: string | undefined): Promise<Reading>;
  /** Runs `work` under the home's lock, in the caller's turn and outside any transaction, then commits its events. */
  write<Reply extends object>(
    tenant: Tenant,
    userId: string | undefined,
    work: (writing: Writing) => Promise<Reply>,
    kind?: CostlyWork,
  ): Promise<Committed<Reply>>;
  /** The same, for work that can take minutes. */
  writeAtLength: HomeAccess["write"];
}

export interface HomeParts {
  readonly homes: Homes;
  readonly clock: Clock;
}

export function createHomeAccess({ homes, clock }: HomeParts): HomeAccess {
  const read: HomeAccess["read"] = async (tenant, userId) => {
    const owner = await getOwner(tenant, userId);
    const home = homes.of(owner, tenant.caller.environment);
    return { owner, home, inside: (path, field = "path") => relativePath(owner, path, field) };
  };

  const write: HomeAccess["write"] = async (tenant, userId, work, kind = "files") => {
    const { id } = await getOwner(tenant, userId);
    // The lock comes first, so that no turn is spent on waiting for it.
    const exclusively = <Result>(task: () => Promise<Result>): Promise<Result> =>
      homes.locked(id, tenant.caller.environment, () => tenant.inTurn(kind, task), { claim: tenant.claim });
    return exclusively(async () => {
      // Again, as the account may have been deleted or moved to another plan during the wait.
      const reading = await read(tenant, id);
      const { owner, home } = reading;
      const [quota, now] = [await quotaForWrite(tenant, homes, owner), clock()];
      const deeds: Parameters<Writing["did"]>[] = [];
      tenant.mustFinish();
      await home.prepare(now);
      const reply = await work({ ...reading, quota, now, did: (...deed) => deeds.push(deed) });
      // The write is done and must be audited, so a failure here is left to the hourly measure.
      if (quota.shared)
        await recordSize(tenant.unfiltered, homes, owner, tenant.caller.environment).catch(() => {});

      return tenant.change(async (change) => {
        await lockOwner(change, id);
        for (const [verb, relative, source] of deeds) {
          const path = absolutePath(owner, relative);
          const source_path = source === undefined ? undefined : absolutePath(owner, source);
          const row = {
            id,
            user_id: id,
            path,
            source_path,
            label: source_path ? `${source_path} → ${path}` : path,
          };
          await change.announce(FILE, verb, row);
        }
        return reply;
      });
    });
  };

  return { read, write, writeAtLength: (tenant, userId, work) => write(tenant, userId, work, "archives") };
}
