import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get } from "node:http";
import { eventually } from "../src/host/machine/processes.js";
import { idleAccounts } from "./idle-accounts.js";
import { call } from "./processes.js";
import { withWebHost } from "./web-host.js";

const DOMAINS = 100;
const TARGET_SECONDS = 15;

/** An unknown name gets a 404, and a site with an empty document root a 403. */
async function isServed(port: number, host: string): Promise<boolean> {
  const [response] = await once(
    get({ host: "127.0.0.1", port, headers: { host }, agent: false }),
    "response",
  );
  return response.resume().statusCode === 403;
}

/** How long 100 domains, created in a row, take to be served by nginx. It needs root, nginx and PHP-FPM. */
function manyDomains(): Promise<void> {
  return withWebHost(async ({ server, httpPort, phpVersion, nginxLog }) => {
    const account = { username: "bench", email: "bench@example.com", password: "correct horse" };
    const user_id = JSON.parse(await call(server, "POST", "/v1/accounts", account)).data.id;
    const names = Array.from({ length: DOMAINS }, (_, index) => `site${index}.test`);
    const reloads = (): number => readFileSync(nginxLog, "utf8").match(/\(SIGHUP\) received/g)?.length ?? 0;
    const [started, reloadsBefore] = [performance.now(), reloads()];
    const seconds = (): string => ((performance.now() - started) / 1000).toFixed(1);

    for (const name of names)
      await call(server, "POST", "/v1/domains", { name, user_id, php_version: phpVersion });
    const created = seconds();
    const isActive = ({ provisioning }: { provisioning: string }): boolean => provisioning === "active";
    await eventually(
      async () => JSON.parse(await call(server, "GET", "/v1/domains")).data.every(isActive),
      120_000,
    );
    for (const name of names) if (!(await isServed(httpPort, name))) throw new Error(`${name} is not served`);
    console.log(`Provisioning ${DOMAINS} domains
  all created  ${created} s
  all served   ${seconds()} s (target: ${TARGET_SECONDS})
  reloads      ${reloads() - reloadsBefore}`);
  });
}

export async function provisioning(): Promise<void> {
  await manyDomains();
  await idleAccounts();
}
