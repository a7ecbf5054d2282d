import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { useServer } from "../../helpers/server.js";
import { useSupervisor } from "./support/supervisor.js";

const program = (name, command) =>
  `[program:${name}]\ncommand=${command}\nautostart=false\nstartsecs=0\nstartretries=0\n`;

const supervisor = useSupervisor(() =>
  [
    program("web", "/bin/sleep 600"),
    program("worker", "/bin/sleep 600"),
    program("broken", "/no/such/program"),
    "[group:mail]\nprograms=worker\n",
  ].join(""),
);
const server = useServer({
  flags: () => ({ ...supervisor.flags, services: "web web:web mail:worker broken absent" }),
});

const act = (name, action) => server.root.post(`/v1/server/services/${name}/${action}`);
const states = async () => (await server.root.get("/v1/server/services")).data.map(({ status }) => status);
const processOf = ({ data }) => `/proc/${/pid (\d+)/.exec(data.detail)[1]}`;

test("a real process is started, replaced and stopped", async () => {
  onTestFinished(() => act("web", "stop"));
  expect(await states()).toEqual(["stopped", "stopped", "stopped", "stopped", "missing"]);
  const first = processOf(await act("web", "start"));
  expect(processOf(await act("web", "start"))).toBe(first);
  const second = processOf(await act("web", "restart"));
  expect([existsSync(first), existsSync(second)]).toEqual([false, true]);
  for (const _ of [1, 2]) expect((await act("web", "stop")).data.status).toBe("stopped");
  expect(existsSync(second)).toBe(false);
  const events = (await server.root.get("/v1/audit-log?action=service.restarted")).data;
  expect(events.filter(({ resource_name }) => resource_name !== "mail:worker")).toMatchObject([
    { resource_name: "web", actor_username: "root" },
  ]);
});

test("a restart starts what was stopped, in a group too", async () => {
  onTestFinished(() => act("mail:worker", "stop"));
  expect((await act("mail:worker", "restart")).data.status).toBe("running");
});

test.each([
  ["broken", "no such file"],
  ["absent", "no such process"],
])("starting %s is a 503", async (name, cause) => {
  const { status, body } = await act(name, "start");
  expect([status, body.details]).toEqual([503, expect.stringContaining(cause)]);
});

test("a manager that is away is a 503, and not a list of stopped services", async () => {
  const config = readFileSync(supervisor.config, "utf8");
  onTestFinished(() => writeFileSync(supervisor.config, config));
  writeFileSync(supervisor.config, config.replaceAll(".sock", ".gone"));
  expect([(await server.root.get("/v1/server/services")).status, (await act("web", "stop")).status]).toEqual([
    503, 503,
  ]);
});
