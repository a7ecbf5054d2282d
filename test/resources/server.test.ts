import { readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { cpus, hostname, totalmem } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { readSettings } from "../../src/app/settings.js";
import { refused } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";

const server = useServer({ flags: { services: "nginx, php8.2-fpm absent" } });
const inFolder = (name) => join(server.dataDir, name);

/** A stand-in for systemctl, alone on the PATH. It notes each call, then runs `script`. */
function systemctl(script) {
  const note = `printf '%s|' "$@" "$PANELGATE_MASTER_KEY" >> ${inFolder("calls")}; echo >> ${inFolder("calls")}`;
  writeFileSync(inFolder("systemctl"), `#!/bin/sh\n${note}\n${script}\n`, { mode: 0o755 });
}
const calls = () => readFileSync(inFolder("calls"), "utf8").split("\n").filter(Boolean);
const unit = (load, active, sub) => `LoadState=${load}\nActiveState=${active}\nSubState=${sub}\n`;

beforeEach(() => {
  vi.stubEnv("PATH", server.dataDir).stubEnv("PANELGATE_MASTER_KEY", "secret");
  writeFileSync(inFolder("calls"), "");
  const units = [
    unit("loaded", "active", "running"),
    unit("loaded", "failed", "failed"),
    unit("not-found", "inactive", "dead"),
  ];
  systemctl(`[ "$3" != show ] || printf '${units.join("\n")}'`);
});
afterEach(() => vi.unstubAllEnvs());

test("status and metrics are this machine's", async () => {
  expect((await server.root.get("/v1/server/status")).data).toMatchObject({
    status: "online",
    hostname: hostname(),
  });
  const { cpu, memory, disk } = (await server.root.get("/v1/server/metrics")).data;
  const { blocks, bsize } = statfsSync(server.dataDir);
  expect([cpu.cores, memory.total_bytes, disk.total_bytes]).toEqual([
    cpus().length,
    totalmem(),
    blocks * bsize,
  ]);
  expect(memory.used_bytes + memory.available_bytes).toBe(memory.total_bytes);
  expect(memory.usage_percent).toBeCloseTo((100 * memory.used_bytes) / memory.total_bytes, 0);
});

test("systemd's states are read, and its words are for administrators", async () => {
  const rows = [
    { name: "nginx", status: "running", detail: "active (running)" },
    { name: "php8.2-fpm", status: "failed", detail: "failed (failed)" },
    { name: "absent", status: "missing", detail: "not-found" },
  ];
  expect((await server.root.get("/v1/server/services")).data).toEqual(rows);
  expect((await (await server.root.tenant()).get("/v1/server/services")).data).toEqual(
    rows.map((row) => ({ ...row, detail: "" })),
  );
});

test("systemctl gets the operator's spelling, and none of our environment", async () => {
  const admin = await server.root.tenant({ role: "ADMIN" });
  expect((await admin.post("/v1/server/services/NGINX/restart")).data.status).toBe("running");
  expect(calls()[0]).toBe("--no-ask-password|--no-pager|restart|--|nginx||");
});

test("lower roles, test keys and unlisted names never reach the manager", async () => {
  const reseller = await server.root.tenant({ role: "RESELLER" });
  const tester = await server.root.key({ environment: "test" });
  for (const action of ["start", "stop", "restart"]) {
    const path = (name) => `/v1/server/services/${encodeURIComponent(name)}/${action}`;
    expect(await reseller.post(path("nginx"))).toMatchObject(refused(403, "NOT_PERMITTED"));
    expect((await tester.post(path("nginx"))).status).toBe(404);
    for (const name of ["mariadb", "nginx absent", "ngin*"])
      expect((await server.root.post(path(name))).status).toBe(404);
  }
  expect((await tester.get("/v1/server/services")).data).toEqual([]);
  expect(calls()).toEqual([]);
});

test("a failure is a 503 with its cause, and is audited", async () => {
  systemctl("echo 'Access denied' >&2; exit 4");
  const { status, body } = await server.root.post("/v1/server/services/nginx/stop");
  expect([status, body.details]).toEqual([503, "Could not stop nginx: systemctl said: Access denied"]);
  expect((await server.root.get("/v1/audit-log?action=service.stop_failed")).data).toMatchObject([
    { resource_name: "nginx" },
  ]);
  rmSync(inFolder("systemctl"));
  expect((await server.root.get("/v1/server/services")).body.details).toContain("is not installed");
});

test("an action that worked is not called a failure when its result cannot be read", async () => {
  systemctl('[ "$3" != show ]');
  expect(await server.root.post("/v1/server/services/nginx/start")).toMatchObject({
    status: 200,
    data: { status: "unknown" },
  });
});

test("a manager that hangs is given up on", async () => {
  await server.restart({ serviceTimeout: "1" });
  systemctl("exec /bin/sleep 30");
  expect((await server.root.post("/v1/server/services/nginx/start")).body.details).toContain(
    "--service-timeout",
  );
});

test.each(["all", "--now", "php*", "group:"])("%j cannot be listed as a service", (services) =>
  expect(() => readSettings({ services }, {})).toThrow("--services"),
);
