import cluster from "node:cluster";
import { messageOf, OperatorError } from "../../support/errors.js";
import type { Flags } from "../../support/read-settings.js";
import { type Server, startServer } from "../server.js";
import { readSettings, type Settings } from "../settings.js";

/** What the primary has chosen for all its workers. */
export type Assignment = Pick<Settings, "databaseUrl" | "port" | "masterKey">;

export type Report =
  | { readonly kind: "waiting" }
  | { readonly kind: "ready"; readonly server: Omit<Server, "stop"> }
  | { readonly kind: "rotated"; readonly masterKey: string }
  | { readonly kind: "refused"; readonly cause: string };

const report = (message: Report): Promise<unknown> =>
  new Promise((resolve) => process.send?.(message, undefined, {}, resolve));

/** Serves as one of a primary's workers, until a signal or the primary's end. */
export async function work(flags: Flags, signalled: Promise<unknown>): Promise<void> {
  const worker = cluster.worker as NonNullable<typeof cluster.worker>;
  const orphaned = new Promise<undefined>((resolve) =>
    worker.once("disconnect", () => {
      // Or Node would end the process here, with its requests unanswered and its logs unwritten.
      worker.exitedAfterDisconnect = true;
      resolve(undefined);
    }),
  );
  // By message, since the programs that a worker runs inherit its environment.
  const assigned = new Promise<Assignment>((resolve) => process.once("message", resolve));
  await report({ kind: "waiting" });
  const assignment = await Promise.race([assigned, orphaned]);
  if (!assignment) return;
  try {
    const onMasterKey = (masterKey: string): Promise<unknown> => report({ kind: "rotated", masterKey });
    const { stop, ...server } = await startServer(
      { ...readSettings(flags, process.env), ...assignment },
      { onMasterKey },
    );
    await report({ kind: "ready", server });
    await Promise.race([signalled, orphaned]);
    await stop();
  } catch (error) {
    if (!(error instanceof OperatorError || Object.hasOwn(Object(error), "syscall"))) throw error;
    await report({ kind: "refused", cause: messageOf(error) });
    process.exitCode = 1;
  }
}
