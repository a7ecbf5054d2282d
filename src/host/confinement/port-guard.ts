import { messageOf } from "../../support/errors.js";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import { SECOND } from "../../support/time.js";
import type { Host } from "../machine/layout.js";
import type { SystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import { confinementPlaces, isEnforcing } from "./places.js";
import { holdersOf, listenersOn, silence } from "./ports.js";

/** A reload of the operator's firewall removes our rule, so it is written again this often. */
const RULE_LIFE = 10 * SECOND;

export interface PortGuard {
  /** Guards these from now on, and frees them of accounts' programs. */
  claim(ports: readonly number[]): Promise<void>;
  /** Frees the ports that an account listens on. */
  patrol(): Promise<void>;
  /** Makes the firewall's rule cover every account. Resolves to why it cannot. */
  seal(): Promise<string | undefined>;
}

export async function createPortGuard(
  host: Host,
  users: SystemUsers,
  daemonPorts: readonly number[],
  evict: (accountId: string) => Promise<unknown>,
): Promise<PortGuard> {
  const file = confinementPlaces(host).claimedPorts;
  const inTurn = createTurns();
  let claimed: number[] = JSON.parse((await readTextFileIfAny(file)) ?? "[]");
  let rule = { subject: "", until: 0, problem: undefined as string | undefined };

  const guarded = (): number[] => [...new Set([...daemonPorts, ...claimed])];
  const uids = (): number[] => [...users.all().values()].map(({ uid }) => uid);

  async function evictAll(holders: readonly number[]): Promise<void> {
    for (const [id, { uid, name }] of users.all()) {
      if (!holders.includes(uid)) continue;
      console.error(`Ending the programs of ${name}, which holds a port of the server's`);
      await evict(id);
    }
  }

  const seal = (): Promise<string | undefined> =>
    inTurn("rule", async () => {
      if (!isEnforcing(host)) return undefined;
      const subject = `${uids()} ${guarded()}`;
      if (subject === rule.subject && performance.now() < rule.until) return rule.problem;
      const problem = await silence(host, uids(), guarded()).then(() => undefined, messageOf);
      rule = { subject, until: performance.now() + RULE_LIFE, problem };
      return problem;
    });

  return {
    seal,
    async claim(ports) {
      const added = ports.filter((port) => !claimed.includes(port));
      claimed = [...claimed, ...added];
      if (added.length > 0) await writePrivateFile(file, JSON.stringify(claimed));
      await seal();
      if (uids().length > 0) for (const port of ports) await evictAll(await holdersOf(port, uids()));
    },
    async patrol() {
      await seal();
      await evictAll(await listenersOn(guarded(), uids()));
    },
  };
}
