import { existsSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../support/errors.js";
import { HOUR } from "../../support/time.js";
import { isEnforcing } from "../confinement/places.js";
import { type Quotas, quotasAt } from "../machine/file-system.js";
import type { Host } from "../machine/layout.js";
import type { SystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import { type Failures, type Handler, handle } from "../wire/calls.js";
import {
  DESCRIBE_QUOTAS,
  type HomeLimit,
  LIFT_QUOTA,
  lackingAll,
  MEASURE_DATABASES,
  MEASURE_HOME,
  SYNC_QUOTAS,
} from "./contract.js";
import { findLacks, type KernelLimit, setKernelLimit, withMargin } from "./kernel-limits.js";
import { measureDatabases, measureHomeAsRoot } from "./measure.js";

/** The agent's half. The file system keeps the limits, so they hold while the agent is down. */
export function diskHandlers(host: Host, users: Pick<SystemUsers, "all">): Handler[] {
  const inTurn = createTurns();
  const applied = new Map<number, KernelLimit>();
  const liftedUntil = new Map<string, number>();
  let wanted = new Map<string, HomeLimit>();
  let quotas: Quotas | undefined;

  const apply = (id: string): Promise<void> =>
    inTurn(id, async () => {
      quotas ??= await quotasAt(host.homes);
      const uid = users.all().get(id)?.uid;
      // A home that is still being moved here must arrive whole.
      if (quotas.kind === "none" || uid === undefined || !existsSync(host.homeOf(id))) return;
      // Until setup, any limits that the operator has set by hand are left alone.
      if (!isEnforcing(host) && !applied.has(uid)) return;
      const isHeld = isEnforcing(host) && (liftedUntil.get(id) ?? 0) < Date.now();
      const limit = withMargin(isHeld ? wanted.get(id) : undefined);
      if (isDeepStrictEqual(applied.get(uid), limit)) return;
      await setKernelLimit(host, quotas, { id, uid }, limit);
      applied.set(uid, limit);
    });

  return [
    handle(SYNC_QUOTAS, async (limits) => {
      wanted = new Map(limits.map((limit) => [limit.id, limit]));
      quotas = await quotasAt(host.homes);
      const failures: Failures = {};
      if (quotas.kind === "none") applied.clear();
      else
        for (const id of users.all().keys())
          await apply(id).catch((error) => (failures[id] = messageOf(error)));
      return { isEnforcing: isEnforcing(host), failures };
    }),
    handle(LIFT_QUOTA, ({ id, isLifted }) => {
      if (isLifted) liftedUntil.set(id, Date.now() + HOUR);
      else liftedUntil.delete(id);
      return apply(id);
    }),
    handle(DESCRIBE_QUOTAS, () =>
      isEnforcing(host)
        ? findLacks(host)
        : lackingAll("panelgate host setup has not been run since the upgrade"),
    ),
    handle(MEASURE_HOME, ({ id }) => measureHomeAsRoot(host, id)),
    handle(MEASURE_DATABASES, () => measureDatabases(host)),
  ];
}
