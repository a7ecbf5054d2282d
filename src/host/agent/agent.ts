import { chmod, chown, mkdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, OperatorError } from "../../support/errors.js";
import { readTextFileIfAny, writePrivateFile } from "../../support/private-file.js";
import { notifyReady } from "../../support/systemd.js";
import { SECOND } from "../../support/time.js";
import { VERSION } from "../../support/version.js";
import type { BackEnd, Privileged } from "../back-end/back-end.js";
import { loadBackEnds } from "../back-ends.js";
import { startConfinement } from "../confinement/confinement.js";
import { CLAIM_PORTS, DESCRIBE_ABILITIES } from "../confinement/contract.js";
import { diskHandlers } from "../disk-quota/privileged.js";
import { type Host, hostOf, portsOf } from "../machine/layout.js";
import { type SystemUser, userNamed } from "../machine/passwd.js";
import { assertCanBecomeUsers } from "../machine/privilege.js";
import type { HostSettings } from "../machine/settings.js";
import { createSystemUsers } from "../machine/system-users.js";
import { createTurns } from "../machine/turns.js";
import { type Handler, handle, LIST_USERS, OPEN_HOME, REMOVE_USER, STATUS } from "../wire/calls.js";
import { answers } from "../wire/dial.js";
import { listen } from "../wire/listen.js";
import { uuid } from "../wire/shapes.js";
import { serviceHandlers } from "./service-handlers.js";
import { createWorkers, type Workers } from "./workers.js";

type Half = Privileged & { readonly name: string; readonly isOn: boolean };

/** The doctor, or a server that is starting, cannot say which installation it is. */
const BEFORE_THE_DATABASE = [STATUS.name, DESCRIBE_ABILITIES.name, CLAIM_PORTS.name];
const DRAIN_TIMEOUT = 10 * SECOND;

async function makeFolders(host: Host, server: SystemUser): Promise<void> {
  for (const [folder, mode, gid] of [
    [host.sockets, 0o750, server.gid],
    [host.state, 0o700, 0],
    [host.homes, 0o711, 0],
  ] as const) {
    await mkdir(dirname(folder), { recursive: true });
    await mkdir(folder, { recursive: true, mode });
    await chown(folder, 0, gid);
    await chmod(folder, mode);
  }
}

/** FTP's sessions listen on the passive ports as their accounts' users. */
function guardedPortsOf(host: Host, { ports = {}, otherPorts = [] }: BackEnd): number[] {
  const { "ftp-passive": _, ...own } = portsOf(host, ports);
  return [...Object.values(own), ...otherPorts];
}

async function wire(host: Host): Promise<{ handlers: Handler[]; workers: Workers }> {
  const { settings } = host;
  const backEnds = await loadBackEnds();
  const confinement = await startConfinement(
    host,
    createSystemUsers(host, async (user) => {
      for (const half of halves) await half.forget?.(user);
    }),
    backEnds.flatMap((each) => (settings.backEnds.includes(each.name) ? guardedPortsOf(host, each) : [])),
  );
  const { users } = confinement;
  const halves: Half[] = backEnds.flatMap(({ name, privileged }) =>
    privileged ? { ...privileged({ host, users }), name, isOn: settings.backEnds.includes(name) } : [],
  );
  for (const { name, isOn, resume, withdraw } of halves) {
    await (isOn ? resume : withdraw)?.().catch((error) =>
      console.error(`Could not switch ${name} ${isOn ? "on" : "off"}: ${messageOf(error)}`),
    );
  }
  const workers = createWorkers(host, confinement);
  const handlers = [
    handle(STATUS, () => ({ version: VERSION, backEnds: settings.backEnds })),
    handle(OPEN_HOME, workers.open),
    handle(LIST_USERS, () => [...users.all().keys()]),
    handle(REMOVE_USER, async ({ id, files }) => {
      await users.remove(id, files);
      await rm(host.workerSocket(id), { force: true });
    }),
    ...confinement.handlers,
    ...diskHandlers(host, users),
    ...serviceHandlers(settings),
    ...halves.flatMap(({ isOn, handlers, readers = [] }) => (isOn ? [...handlers, ...readers] : readers)),
  ];
  return { handlers, workers };
}

/** A server that was started on the wrong database would find every site and user superfluous. */
async function guardInstallation(host: Host): Promise<(claimed: unknown) => Promise<void>> {
  const file = join(host.state, "installation");
  const inTurn = createTurns();
  let own = await readTextFileIfAny(file);
  return (claimed) =>
    inTurn(file, async () => {
      const id = uuid(claimed, "installation");
      if (own === undefined) await writePrivateFile(file, id);
      own ??= id;
      if (own !== id)
        throw new Error(`The agent serves another database. If that is meant, delete ${file} and restart it`);
    });
}

/** Does the server's privileged work until a signal asks it to stop. */
export async function runAgent(settings: HostSettings): Promise<void> {
  assertCanBecomeUsers();
  const signalled = new Promise((resolve) => process.on("SIGINT", resolve).on("SIGTERM", resolve));
  process.umask(0o022);
  const host = hostOf(settings);
  const serverUser = userNamed(settings.serverUser);
  if (await answers(host.agentSocket))
    throw new OperatorError(`Another agent is listening at ${host.agentSocket}.`);
  await makeFolders(host, serverUser);

  const { handlers, workers } = await wire(host);
  const assertOwn = await guardInstallation(host);
  const { server, calls } = await listen(host.agentSocket, serverUser.uid, async (request, bytes) => {
    const handler = handlers.find(({ name }) => name === request.name);
    if (!handler) throw new Error("The agent has no such call: restart it with the server's --back-ends");
    if (!BEFORE_THE_DATABASE.includes(handler.name)) await assertOwn(request.installation);
    return handler.run(request.input, bytes);
  });
  console.log(`The Panelgate agent is ready at ${host.agentSocket}`);
  await notifyReady();

  await signalled;
  server.close();
  await Promise.race([Promise.all(calls).then(workers.retire), sleep(DRAIN_TIMEOUT)]);
  process.exit();
}
