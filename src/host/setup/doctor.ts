import { stat } from "node:fs/promises";
import pg from "pg";
import { connectTo } from "../../core/db/connect.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import { VERSION } from "../../support/version.js";
import { agentAt } from "../back-end/agent-client.js";
import type { DatabaseReader, Finding, NamedBackEnd } from "../back-end/back-end.js";
import { urlOf } from "../back-end/database-reader.js";
import { finding } from "../back-end/finding.js";
import { loadBackEnds } from "../back-ends.js";
import { examineConfinement } from "../confinement/setup.js";
import { examineQuotas } from "../disk-quota/setup.js";
import { type Host, hostOf } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import { assertCanBecomeUsers } from "../machine/privilege.js";
import type { HostSettings } from "../machine/settings.js";
import { STATUS } from "../wire/calls.js";
import { installCommand, missingPackages, unknownVersions } from "./packages.js";
import { planFor } from "./plan.js";

function examineCore(host: Host): Promise<Finding[]> {
  const { serverUser, dataDir, backEnds } = host.settings;
  return Promise.all([
    finding(
      `the server's user ${serverUser} exists, and is not root`,
      `useradd --system ${serverUser}`,
      () => (userNamed(serverUser).uid === 0 ? "it is root" : undefined),
    ),
    finding(
      "the data folder is closed to tenants",
      `chown -hR ${serverUser}: ${dataDir} && chmod 700 ${dataDir}`,
      async () => {
        const { mode, uid } = await stat(dataDir);
        if (uid !== userNamed(serverUser).uid) return `it is not ${serverUser}'s`;
        return mode & 0o007 ? "others may enter it" : undefined;
      },
    ),
    finding("the agent answers, with these settings", "systemctl restart panelgate-agent", async () => {
      const status = await agentAt(host).call(STATUS, {});
      if (status.version !== VERSION) return `it runs version ${status.version}`;
      const off = backEnds.filter((name) => !status.backEnds.includes(name));
      return off.length > 0 ? `it was started without ${off.join(", ")}` : undefined;
    }),
  ]);
}

async function readViews(reader: DatabaseReader, views: object): Promise<undefined> {
  const client = await connectTo(`${urlOf(reader)}&password=${reader.password}`);
  try {
    for (const view of Object.keys(views))
      await client.query(`select from ${pg.escapeIdentifier(view)} limit 1`);
  } finally {
    await client.end();
  }
}

async function examineBackEnd(host: Host, backEnd: NamedBackEnd): Promise<Finding[]> {
  const missing = await missingPackages(backEnd.packages);
  const packages = { check: "its packages are installed", mend: installCommand(missing) };
  if (missing.length > 0) return [{ ...packages, problem: `${missing.join(", ")} is missing` }];
  const problem = await unknownVersions([backEnd]);
  if (problem)
    return [{ ...packages, problem, mend: "install Debian 12's or 13's own, or upgrade Panelgate" }];

  const { steps, reader } = await planFor(host, backEnd);
  const stale = steps
    .filter(({ state }) => state !== "current")
    .map(({ path, state }) => `${path} is ${state}`);
  const mend = "systemctl restart panelgate, which makes the views and their role";
  return [
    packages,
    {
      check: "its configuration is written",
      problem: stale.join("; ") || undefined,
      mend: "panelgate host setup",
    },
    ...(reader
      ? [await finding("its views can be read", mend, () => readViews(reader, backEnd.views ?? {}))]
      : []),
    ...(await backEnd.examine(host)),
  ];
}

/** Checks the agent and each back end that is on, and fails if anything needs mending. */
export async function doctor(settings: HostSettings): Promise<void> {
  if (settings.backEnds.length === 0 && !settings.agent)
    return console.log("No back end is on (--back-ends), so resources are only recorded.");
  assertCanBecomeUsers();
  const host = hostOf(settings);
  let problems = 0;
  function report(title: string, findings: readonly Finding[]): void {
    console.log(title);
    for (const { check, problem, mend, isWarning } of findings) {
      const grade = isWarning ? "warn" : "FAIL";
      console.log(
        problem ? `  ${grade}  ${check}: ${problem}\n        To mend it: ${mend}` : `  ok    ${check}`,
      );
      if (problem && !isWarning) problems++;
    }
  }

  report("host", await examineCore(host));
  if (settings.backEnds.length > 0)
    report("limits", [...(await examineConfinement(host)), ...(await examineQuotas(host))]);
  for (const backEnd of await loadBackEnds(settings.backEnds)) {
    const findings = await examineBackEnd(host, backEnd).catch((error) => [
      { check: "it can be examined", problem: messageOf(error), mend: "mend what is listed above first" },
    ]);
    report(backEnd.name, findings);
  }
  if (problems > 0) throw new OperatorError(`${problems} of the checks failed.`);
}
