// The package as a user gets it: installed outside the checkout.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { start } from "../../helpers/cli.js";
import { install, installedSize, pack, run } from "../../helpers/package.js";
import { scratchDataDir } from "../../helpers/process.js";
import { send } from "../../helpers/wire.js";

const SOURCES = {
  "a packed file": pack,
  "a git URL": async () =>
    `git+${pathToFileURL(process.cwd())}#${(await run("git", ["rev-parse", "HEAD"])).trim()}`,
};

const PROGRAM = `
import { readFileSync } from "node:fs";
import { parseEnv } from "node:util";
import { createClient } from "panelgate";
const stored = parseEnv(readFileSync(process.argv[2], "utf8"));
const client = createClient({
  url: stored.PANELGATE_URL,
  apiKey: stored.PANELGATE_API_KEY,
  apiSecret: stored.PANELGATE_API_SECRET,
  ca: readFileSync(stored.PANELGATE_CA_FILE, "utf8"),
  protocol: "grpc",
});
console.log((await client.domain.listDomains({})).domains[0].domain);
client.close();
`;

test.each(Object.entries(SOURCES))(
  "from %s, panelgate serve runs the main job",
  { timeout: 400_000 },
  async (_, sourceIn) => {
    const dataDir = scratchDataDir();
    const folder = dirname(dataDir);
    await install(folder, await sourceIn(folder));
    expect(await installedSize(folder)).toBeLessThan(120);
    const panelgate = (...args) =>
      start(join(folder, "node_modules/.bin/panelgate"), args, { PANELGATE_DATA_DIR: dataDir });

    const server = panelgate("serve", "--port", "0");
    await expect
      .poll(() => server.output.stdout + server.output.stderr, { timeout: 60_000 })
      .toContain("X-Signature");
    expect((await panelgate("domain", "create", "--domain", "example.com", "--php", "8.4")).code).toBe(0);
    writeFileSync(join(folder, "list.mjs"), PROGRAM);
    expect(await run(process.execPath, ["list.mjs", join(dataDir, "credentials.env")], { cwd: folder })).toBe(
      "example.com\n",
    );

    const target = {
      url: /ready at (\S+)/.exec(server.output.stdout)[1],
      ca: readFileSync(join(dataDir, "tls.crt")),
    };
    for (const path of [
      "/",
      "/console/app.js",
      "/console/programs.json",
      "/v1/openapi.json",
      "/v1/schema.binpb",
      "/v1/postman-collection",
    ]) {
      expect((await send(target, { path })).status, path).toBe(200);
    }
    expect(existsSync(join(folder, "node_modules/panelgate/systemd/panelgate.service"))).toBe(true);
    server.child.kill();
    expect(await server).toMatchObject({ code: 0, stderr: "" });
  },
);
