import { messageOf } from "../../support/errors.js";
import { agentAt } from "../back-end/agent-client.js";
import type { Finding, SetupEntry } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import { accountUsers } from "../machine/system-users.js";
import { DESCRIBE_ABILITIES, LIMIT_NAMES } from "./contract.js";
import { listExcesses, type MoreExcesses } from "./over-limits.js";
import { confinementPlaces, isEnforcing } from "./places.js";

export const confinementFiles = (host: Host): SetupEntry[] => [
  {
    path: confinementPlaces(host).limitsSwitch,
    content:
      "# While this file is here, the agent holds accounts to their plans' CPU, memory, processes, I/O and disk.\n",
  },
  {
    path: host.path("/etc/tmpfiles.d/panelgate.conf"),
    content: `# Each account's own /tmp.\ne ${confinementPlaces(host).temporary}/* - - - 10d\n`,
  },
];

/** Tells the operator of an installation that has accounts what is about to change for them. */
export async function announceLimits(host: Host, more: MoreExcesses): Promise<void> {
  if (isEnforcing(host) || accountUsers(host).size === 0) return;
  console.log("Setup switches on the plans' limits on CPU, memory, processes, I/O and the disk.");
  try {
    const lines = await listExcesses(host, more);
    console.log(
      lines.length > 0 ? `These accounts are over now:\n  ${lines.join("\n  ")}` : "No account is over now.",
    );
  } catch (error) {
    console.log(`The accounts that are over cannot be listed: ${messageOf(error)}.`);
  }
}

/** What the machine cannot do is a warning: hosting works without it. */
export async function examineConfinement(host: Host): Promise<Finding[]> {
  const switched = {
    check: "the plans' limits are switched on",
    problem: isEnforcing(host) ? undefined : "they are only stored",
    mend: "panelgate host setup",
  };
  // That the agent does not answer has been said.
  const abilities = await agentAt(host)
    .call(DESCRIBE_ABILITIES, {})
    .catch(() => undefined);
  if (!abilities) return [switched];
  const warnings = [
    ...LIMIT_NAMES.map((name) => ({
      check: `${name} can be enforced`,
      problem: abilities.lacking[name],
      mend: "use the second version of control groups, as Debian does, outside a container",
    })),
    {
      check: "each account has a /tmp and a /proc of its own",
      problem: abilities.sharing,
      mend: "let the agent make mount namespaces (CAP_SYS_ADMIN), and restart it",
    },
    {
      check: "no account can answer on the server's ports",
      problem: abilities.unsealed,
      mend: "apt-get install nftables",
    },
  ];
  return [switched, ...warnings.map((each) => ({ ...each, isWarning: true }))];
}
