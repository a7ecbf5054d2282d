import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import type { Confinement } from "../confinement/confinement.js";
import { adopt } from "../confinement/entrance.js";
import type { Host } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import { BARE_ENVIRONMENT } from "../machine/run.js";
import { createTurns } from "../machine/turns.js";
import { answers } from "../wire/dial.js";
import type { Account } from "../wire/shapes.js";

export interface Assignment {
  readonly socket: string;
  readonly serverUid: number;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

/** Each costs as much memory as any Node process. Beyond this, the oldest finishes its work and ends. */
const MAX_WARM = 8;

export interface Workers {
  /** Makes sure that an account's worker is listening. */
  open(account: Account): Promise<void>;
  /** Resolves when each has finished its calls and ended. systemd kills those that outlive the agent. */
  retire(): Promise<unknown>;
}

export function createWorkers(host: Host, { users, workers: pids }: Confinement): Workers {
  const inTurn = createTurns();
  const alive = new Set<ChildProcess>();
  const warm = new Set<ChildProcess>();

  function dismiss(worker: ChildProcess): void {
    warm.delete(worker);
    if (worker.connected) worker.disconnect();
  }

  function launch(assignment: Assignment): Promise<void> {
    const worker = fork(new URL("./home-worker.js", import.meta.url), [JSON.stringify(assignment)], {
      env: BARE_ENVIRONMENT,
      cwd: "/",
      stdio: ["ignore", "ignore", "inherit", "ipc"],
    });
    const pid = worker.pid as number;
    worker.once("spawn", () => alive.add(worker) && pids.add(pid));
    return new Promise((resolve, reject) => {
      worker.on("error", reject).once("exit", () => {
        alive.delete(worker);
        pids.delete(pid);
        warm.delete(worker);
        reject(new Error("The account's worker did not start"));
      });
      worker.once("message", () => {
        for (const oldest of [...warm.add(worker)].slice(0, -MAX_WARM)) dismiss(oldest);
        // Only now, so that what Node itself needs is not charged to the account.
        adopt(host, assignment.uid, "files", pid).then(
          () => resolve(),
          (error) => {
            dismiss(worker);
            reject(error);
          },
        );
      });
    });
  }

  return {
    open: (account) =>
      inTurn(account.id, async () => {
        const socket = host.workerSocket(account.id);
        if (await answers(socket)) return;
        const { uid, gid, home } = await users.ensure(account);
        await launch({ socket, serverUid: userNamed(host.settings.serverUser).uid, uid, gid, home });
      }),

    retire() {
      for (const worker of alive) dismiss(worker);
      return Promise.all([...alive].map((worker) => once(worker, "exit")));
    },
  };
}
