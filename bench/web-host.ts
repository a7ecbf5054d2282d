import { execFileSync, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { readSettings } from "../src/app/settings.js";
import { credentialsFileIn, readCredentialsFile } from "../src/client/credentials-file.js";
import { hostOf } from "../src/host/machine/layout.js";
import { localUsers, userNamed } from "../src/host/machine/passwd.js";
import { endProcessesOf, eventually } from "../src/host/machine/processes.js";
import { findPhpVersions } from "../src/resources/domains/php-versions.js";
import { releaseKernel } from "../test/suites/daemons/support/kernel.js";
import { type Panelgate, withDataDir } from "./processes.js";

export interface WebHost {
  readonly server: Panelgate;
  readonly root: string;
  readonly httpPort: number;
  readonly phpVersion: string;
  readonly nginxLog: string;
}

const [API_PORT, HTTP_PORT, HTTPS_PORT] = [18_302, 18_380, 18_343];
/** Far from those of any installation on the machine. */
export const FIRST_UID = 3_000_000;
const MAIN = join(import.meta.dirname, "../dist/src/cli/main.js");

/** The main files that the packages would have put beneath the root. */
function layOut(root: string, php: string): void {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${root}/run/${kind};`,
  );
  const files = {
    "etc/nginx/nginx.conf": `daemon off; user www-data; worker_processes auto; pid ${root}/run/nginx.pid;
      error_log ${root}/nginx.log notice; events {}
      http { ${temporary.join(" ")} include ${root}/etc/nginx/conf.d/*.conf; }`,
  };
  for (const folder of ["run", `etc/php/${php}/fpm/pool.d`])
    mkdirSync(join(root, folder), { recursive: true });
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
}

/** Runs `work` on nginx, PHP-FPM, the agent and a server that is not root, all beneath a scratch folder. */
export function withWebHost(work: (host: WebHost) => Promise<void>): Promise<void> {
  return withDataDir(async (dataDir) => {
    const root = dirname(dataDir);
    const php = (await findPhpVersions("/usr/sbin")).find(({ available }) => available)?.version;
    if (!php || process.getuid?.() !== 0) throw new Error("This benchmark needs root, nginx and php-fpm");
    const serverUser = `pgbench${process.pid}`;
    const flags = [
      ...[`--data-dir=${dataDir}`, `--host-root=${root}`, `--server-user=${serverUser}`, "--back-ends=web"],
      `--first-uid=${FIRST_UID}`,
      ...["--host-address=127.0.0.1", `--host-ports=http=${HTTP_PORT},https=${HTTPS_PORT}`],
    ];
    const stops: (() => Promise<unknown>)[] = [];
    async function start(
      [program, ...args]: string[],
      readyFile: string,
      options?: SpawnOptions,
    ): Promise<void> {
      const child = spawn(program as string, args, {
        stdio: ["ignore", "ignore", "inherit"],
        cwd: "/",
        ...options,
      });
      const ended = once(child, "exit");
      stops.unshift(async () => child.kill() && ended);
      if (!(await eventually(async () => existsSync(readyFile), 60_000)))
        throw new Error(`${program} did not start`);
    }

    execFileSync("useradd", ["--system", "--user-group", `--home-dir=${dataDir}`, serverUser]);
    try {
      const { uid, gid } = userNamed(serverUser);
      mkdirSync(dataDir);
      chownSync(dataDir, uid, gid);
      layOut(root, php);
      execFileSync(process.execPath, [MAIN, "host", "setup", ...flags]);
      await start(["nginx", "-e", "stderr", "-c", `${root}/etc/nginx/nginx.conf`], `${root}/run/nginx.pid`);
      await start([process.execPath, MAIN, "agent", ...flags], `${root}/run/panelgate/agent.sock`);
      const credentials = credentialsFileIn(dataDir);
      await start([process.execPath, MAIN, "serve", `--port=${API_PORT}`, ...flags], credentials, {
        uid,
        gid,
      });
      const { PANELGATE_API_KEY: apiKey, PANELGATE_API_SECRET: apiSecret } =
        await readCredentialsFile(credentials);
      const server = { url: `https://127.0.0.1:${API_PORT}`, dataDir, apiKey, apiSecret } as Panelgate;
      await work({ server, root, httpPort: HTTP_PORT, phpVersion: php, nginxLog: `${root}/nginx.log` });
    } finally {
      for (const stop of stops) await stop();
      await releaseKernel(hostOf(readSettings({ hostRoot: root }, {})));
      for (const { name, uid } of localUsers().filter(({ home }) => home.startsWith(`${root}/`))) {
        await endProcessesOf(uid);
        execFileSync("userdel", ["--force", name]);
      }
    }
  });
}
