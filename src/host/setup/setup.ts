import { chmod, chown, mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import { fixPort } from "../../core/db/embedded/port.js";
import { OperatorError } from "../../support/errors.js";
import { writePrivateFile } from "../../support/private-file.js";
import { viewSchemaOf } from "../back-end/database-reader.js";
import { printRoleStatements } from "../back-end/reader-role.js";
import { BACK_ENDS, loadBackEnds } from "../back-ends.js";
import { announceLimits, confinementFiles } from "../confinement/setup.js";
import { listDiskExcesses } from "../disk-quota/setup.js";
import { hostOf } from "../machine/layout.js";
import { userNamed } from "../machine/passwd.js";
import { assertCanBecomeUsers } from "../machine/privilege.js";
import type { HostSettings } from "../machine/settings.js";
import { installCommand, missingPackages, unknownVersions } from "./packages.js";
import { ownershipOf, planFor, type Step, stepFor } from "./plan.js";

const WORDS = { missing: "create", outdated: "update", current: "unchanged", foreign: "not ours" };

async function carryOut(step: Step): Promise<void> {
  await mkdir(dirname(step.path), { recursive: true });
  if (step.content === undefined) await mkdir(step.path, { recursive: true, mode: 0o700 });
  else await writePrivateFile(step.path, step.content);
  await chown(step.path, ...ownershipOf(step));
  await chmod(step.path, step.mode);
}

/** The data folder is the server's to write, so root does not work in it. */
async function asServer({ serverUser }: HostSettings, work: () => Promise<void>): Promise<void> {
  const { uid, gid } = userNamed(serverUser);
  const system = process as Required<typeof process>;
  system.setegid(gid);
  system.seteuid(uid);
  await work().finally(() => {
    system.seteuid(0);
    system.setegid(0);
  });
}

async function assertKnownPorts({ hostPorts }: HostSettings): Promise<void> {
  const known = (await loadBackEnds()).flatMap(({ ports = {} }) => Object.keys(ports));
  const [unknown] = hostPorts.find(([name]) => !known.includes(name)) ?? [];
  if (unknown) throw new OperatorError(`--host-ports has ${unknown}, which is none of ${known.join(", ")}.`);
}

/** Writes the configuration of the back ends that are on. It writes nothing if any of it would be refused. */
export async function setUpHost(settings: HostSettings, { dryRun = false }): Promise<void> {
  if (settings.backEnds.length === 0)
    throw new OperatorError(`Name the back ends with --back-ends: ${Object.keys(BACK_ENDS).join(", ")}.`);
  if (!dryRun) assertCanBecomeUsers("Run this as root, or with --dry-run.");
  await assertKnownPorts(settings);
  process.umask(0o022);
  const host = hostOf(settings);
  const backEnds = await loadBackEnds(settings.backEnds);
  const unknown = await unknownVersions(backEnds);
  if (unknown) throw new OperatorError(`Nothing was written, because ${unknown}.`);
  const packages = [...new Set(backEnds.flatMap((each) => each.packages))];
  const missing = await missingPackages(packages);
  console.log(`Packages: ${packages.join(" ")}`);
  if (missing.length > 0) console.log(`To install: ${installCommand(missing)}`);

  await announceLimits(host, (db) => listDiskExcesses(host, db));

  const plans = await Promise.all(
    backEnds.map(async (each) => ({ ...each, ...(await planFor(host, each)) })),
  );
  const steps = [
    ...plans.flatMap((plan) => plan.steps),
    ...(await Promise.all(confinementFiles(host).map(stepFor))),
  ];
  for (const { state, path } of steps) console.log(`  ${WORDS[state].padEnd(10)}${path}`);
  const foreign = steps.find(({ state }) => state === "foreign");
  if (foreign)
    throw new OperatorError(`Nothing was written, because ${foreign.path} is not ours: move it away first.`);
  if (dryRun) return console.log("Nothing was written (--dry-run).");
  if (missing.length > 0) throw new OperatorError("Nothing was written: install the packages first.");

  const isDue = ({ state }: Step): boolean => state !== "current";
  const due = steps.filter(isDue);
  // A missing user or group stops it here, before anything is written.
  due.forEach(ownershipOf);
  const port = Number(plans.find(({ reader }) => reader)?.reader?.port);
  if (port && !settings.databaseUrl) await asServer(settings, () => fixPort(settings.dataDir, port));
  for (const step of due) await carryOut(step);
  const roles = plans.flatMap(({ name, reader }) => (reader ? { reader, schema: viewSchemaOf(name) } : []));
  if (settings.databaseUrl) await printRoleStatements(settings.databaseUrl, roles);
  const units = plans.flatMap((plan) => (plan.steps.some(isDue) ? plan.units : []));
  if (units.length > 0)
    console.log(`Now run: systemctl daemon-reload && systemctl restart ${units.join(" ")}`);
}
