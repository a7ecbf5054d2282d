import { existsSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { codeOf, messageOf } from "../../support/errors.js";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import { SECOND } from "../../support/time.js";
import type { Host } from "../machine/layout.js";
import type { SystemUser } from "../machine/passwd.js";
import { endProcessesOf, listProcesses, type Process, readProc } from "../machine/processes.js";
import type { SystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import { type Failures, type Handler, handle } from "../wire/calls.js";
import {
  CLAIM_PORTS,
  DESCRIBE_ABILITIES,
  type Limits,
  MEASURE_USE,
  NO_LIMITS,
  type Standing,
  SYNC_LIMITS,
} from "./contract.js";
import { adopt, makeTemporary, removeTemporary, writeEntrance } from "./entrance.js";
import { confinementPlaces, isEnforcing } from "./places.js";
import { createPortGuard } from "./port-guard.js";
import { survey } from "./survey.js";
import { measure } from "./use.js";

export interface Confinement {
  /** Each user that these make has its group and its /tmp, until it is removed. */
  readonly users: SystemUsers;
  /** The pids of the agent's workers. A suspension spares them, so that the account can still be backed up. */
  readonly workers: Set<number>;
  readonly handlers: readonly Handler[];
}

const byId = (list: readonly Standing[]): Map<string, Standing> =>
  new Map(list.map((each) => [each.id, each]));

/** The agent's half: it keeps each account's processes in a group that has the plan's limits. */
export async function startConfinement(
  host: Host,
  users: SystemUsers,
  daemonPorts: readonly number[],
): Promise<Confinement> {
  const workers = new Set<number>();
  const isWorker = ({ pid }: Process): boolean => workers.has(pid);
  const places = confinementPlaces(host);
  const machine = await survey(host);
  const { groups, hierarchies, lacking, sharing } = machine;
  const inTurn = createTurns();
  const applied = new Map<number, Limits>();
  const barredUntil = new Map<string, number>();
  const leaving = new Set<string>();
  let standings = byId(JSON.parse((await readTextFileIfAny(places.standings)) ?? "[]"));

  function limitsOf(id: string): Limits {
    const limits = (isEnforcing(host) && standings.get(id)?.limits) || NO_LIMITS;
    return performance.now() < (barredUntil.get(id) ?? 0) ? { ...limits, process_limit: 1 } : limits;
  }

  /** None of them can start another meanwhile. The group is left to be prepared again. */
  async function endPrograms(uid: number): Promise<void> {
    const limits = applied.get(uid) ?? NO_LIMITS;
    applied.delete(uid);
    await groups.limit(uid, { ...limits, process_limit: 1 });
    await endProcessesOf(uid, isWorker);
  }

  async function prepare(id: string, { uid }: SystemUser): Promise<void> {
    const limits = limitsOf(id);
    if (leaving.has(id) || isDeepStrictEqual(applied.get(uid), limits)) return;
    await makeTemporary(host, uid);
    await groups.limit(uid, limits).catch(async (error) => {
      // The first version refuses a limit beneath the memory in use, where the second ends processes.
      if (codeOf(error) !== "EBUSY") throw error;
      await endPrograms(uid);
      await groups.limit(uid, limits);
    });
    applied.set(uid, limits);
  }

  /** Such as what was running before there were groups. One that ends meanwhile cannot be moved. */
  async function adoptStrays(uid: number, processes: readonly Process[]): Promise<void> {
    if (Object.keys(hierarchies.mounts).length === 0) return;
    for (const { pid } of processes) {
      const own = await readProc(pid, "cgroup");
      if (own && !own.includes(groups.markOf(uid))) await adopt(host, uid, "programs", pid).catch(() => {});
    }
  }

  /** Ends the account's programs, and lets it start none for long enough that a daemon can take its port. */
  const bar = (id: string): Promise<void> =>
    inTurn(id, async () => {
      barredUntil.set(id, performance.now() + 4 * host.settings.reconcileInterval * SECOND);
      const user = users.all().get(id);
      if (user) await endPrograms(user.uid);
    });
  const ports = await createPortGuard(host, users, daemonPorts, bar);

  async function enforce(): Promise<Failures> {
    await ports.patrol().catch((error) => console.error(`Could not free a port: ${messageOf(error)}`));
    const processes = await listProcesses();
    const failures: Failures = {};
    for (const [id, user] of users.all()) {
      const own = processes.filter((each) => each.uid === user.uid && !isWorker(each));
      await inTurn(id, async () => {
        // The home is being moved in, or the account has been removed meanwhile.
        if (!existsSync(user.home)) return;
        if (standings.get(id)?.suspended && own.length > 0) await endPrograms(user.uid);
        await prepare(id, user);
        await adoptStrays(user.uid, own);
      }).catch((error) => (failures[id] = messageOf(error)));
    }
    return failures;
  }

  async function sync(wanted: readonly Standing[]): Promise<Failures> {
    if (!isDeepStrictEqual(byId(wanted), standings))
      await writePrivateFile(places.standings, JSON.stringify(wanted));
    standings = byId(wanted);
    return enforce();
  }

  await writeEntrance(host, machine);
  // Not waited for, since systemd takes its time over each slice. The server's next pass reports what failed.
  enforce().catch(() => {});

  return {
    users: {
      all: users.all,
      async ensure(account) {
        const user = await users.ensure(account);
        const isNew = !applied.has(user.uid);
        await inTurn(account.id, () => prepare(account.id, user));
        if (isNew) await ports.seal();
        return user;
      },
      async remove(id, files) {
        const user = users.all().get(id);
        if (!user) return users.remove(id, files);
        // Or a pass would make its /tmp again while that is being removed.
        leaving.add(id);
        try {
          await bar(id);
          // Before the user, by which a removal that was cut short is found again.
          await removeTemporary(host, user.uid);
          await users.remove(id, files);
        } finally {
          leaving.delete(id);
        }
        await inTurn(id, () => Promise.all([groups.remove(user.uid), removeTemporary(host, user.uid)]));
        applied.delete(user.uid);
        barredUntil.delete(id);
      },
    },
    workers,
    handlers: [
      handle(SYNC_LIMITS, sync),
      handle(DESCRIBE_ABILITIES, async () => ({
        isEnforcing: isEnforcing(host),
        lacking,
        sharing,
        unsealed: await ports.seal(),
      })),
      handle(CLAIM_PORTS, ports.claim),
      handle(MEASURE_USE, ({ id }) => {
        if (!hierarchies.mounts.cpuacct || !hierarchies.mounts.memory) return undefined;
        const user = users.all().get(id);
        return user ? measure(machine, user.uid) : { cpuPercent: 0, memoryBytes: 0, processes: 0 };
      }),
    ],
  };
}
