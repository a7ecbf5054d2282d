import type { Lifecycle } from "../../../support/lifecycle.js";
import type { Logger } from "../../../support/logger.js";
import { readTextFile } from "../../../support/private-file.js";
import { SECOND } from "../../../support/time.js";
import { findPostmaster } from "./cluster.js";
import type { EmbeddedPostgres } from "./embedded-postgres.js";
import { isPortFixed } from "./port.js";
import { isRuntimeInstalled } from "./runtime.js";

export const DATABASE_UNIT = "panelgate-database.service";

const controlGroupsOf = (pid: number | "self" | undefined): Promise<string> =>
  readTextFile(`/proc/${pid}/cgroup`).catch(() => "");

/** Who would end the running database: its own systemd unit, that of this process, or neither. */
export async function unitOf(folder: string): Promise<"its own" | "ours" | undefined> {
  const groups = await controlGroupsOf((await findPostmaster(folder))?.pid);
  if (groups.includes(`/${DATABASE_UNIT}\n`)) return "its own";
  return process.env.NOTIFY_SOCKET && groups === (await controlGroupsOf("self")) ? "ours" : undefined;
}

interface Parts {
  readonly settings: { readonly backEnds: readonly string[] };
  readonly lifecycle: Lifecycle;
  readonly logger: Logger;
}

/**
 * Stops the database with this process, if it was started for it: one that was already running may be another
 * server's. A server then calls the function that is returned, to keep it running. While daemons read the
 * database, it outlasts the server.
 */
export function takeCustody(
  { folder, startedHere, revive, stop }: EmbeddedPostgres,
  { settings, lifecycle, logger }: Parts,
): () => Promise<void> {
  let isAdopted = false;
  const hasReaders = (): boolean => settings.backEnds.length > 0 && isPortFixed(folder);

  lifecycle.onStop(async () => {
    const unit = await unitOf(folder);
    // Left in our unit, it would be killed, and have to recover.
    const isDue = isAdopted ? unit === "ours" || !hasReaders() : startedHere;
    if (isDue && unit !== "its own") await stop();
  });

  return async () => {
    isAdopted = true;
    const unit = await unitOf(folder);
    if (unit !== "its own") lifecycle.every(SECOND, "Restarting the embedded PostgreSQL", revive);
    if (unit === "ours" && hasReaders())
      logger.warn(`DNS, mail and FTP will lose their database at each restart: install ${DATABASE_UNIT}`);
    if (!(await isRuntimeInstalled(folder)))
      logger.warn("This release has another version of the embedded PostgreSQL: restart that to take it up");
  };
}
