import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { reservePort } from "../../helpers/ports.js";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const source = (file) => inCheckout("examples/quick-start", file);
const goProgram = () => join(server.dataDir, "quick-start");

const PROGRAMS = [
  { name: "bash", file: "bash.sh", runner: "bash" },
  { name: "python", file: "python.py", runner: "python3" },
  { name: "node", file: "node.mjs", runner: process.execPath },
  { name: "php", file: "php.php", runner: "php" },
  { name: "go", file: "go/main.go" },
  { name: "ruby", file: "ruby.rb", runner: "ruby" },
];

let key;
beforeAll(async () => {
  expect(await runProgram("go", ["build", "-o", goProgram(), source("go/main.go")])).toMatchObject({
    code: 0,
  });
  // This key refuses classic signatures.
  key = await server.root.key({ require_nonce: true, scopes: ["domains:read", "domains:write"] });
  for (let count = 0; count < 6; count++) await server.root.domain();
}, 300_000);

describe.each(PROGRAMS)("$name", ({ name, file, runner }) => {
  function run(changes = {}) {
    const env = {
      PATH: process.env.PATH,
      PANELGATE_URL: server.url,
      PANELGATE_API_KEY: key.apiKey,
      PANELGATE_API_SECRET: key.apiSecret,
      PANELGATE_CA_FILE: join(server.dataDir, "tls.crt"),
      ...changes,
    };
    return runner ? runProgram(runner, [source(file)], { env }) : runProgram(goProgram(), [], { env });
  }

  test("lists with a query and creates a domain, signing strictly", async () => {
    const { code, stdout, stderr } = await run({ PANELGATE_URL: `${server.url}/api/external/` });
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    const [list, created] = stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(list.data).toHaveLength(5);
    expect((await server.root.get(`/v1/domains/${created.data.id}`)).data).toMatchObject({
      domain: expect.stringMatching(`^${name}-\\d+\\.example$`),
      php_version: "8.4",
    });
  });

  test.each([
    ["no secret", () => ({ PANELGATE_API_SECRET: "" }), /^Set .*PANELGATE_API_SECRET/],
    [
      "a wrong secret",
      () => ({ PANELGATE_API_SECRET: "sk_live_wrong" }),
      /^Invalid signature.*Check .*_SECRET/,
    ],
    ["an untrusted certificate", () => ({ PANELGATE_CA_FILE: "" }), /not trusted\. Set PANELGATE_CA_FILE/],
    ["a missing CA file", () => ({ PANELGATE_CA_FILE: join(server.dataDir, "none") }), /^Cannot read .*none/],
    [
      "a server that is down",
      async () => ({ PANELGATE_URL: `https://127.0.0.1:${await reservePort()}` }),
      /^Cannot reach .*Start the server/,
    ],
    [
      "a missing scope",
      async () => {
        const weak = await server.root.key({ scopes: ["plans:read"] });
        return { PANELGATE_API_KEY: weak.apiKey, PANELGATE_API_SECRET: weak.apiSecret };
      },
      /Required scope: domains:read/,
    ],
  ])("explains %s in one line", async (_, changes, advice) => {
    const { code, stdout, stderr } = await run(await changes());
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
    expect(stderr.split("\n")).toEqual([expect.stringMatching(advice), ""]);
  });

  test("has the default address once, for the console to replace", () => {
    expect(readFileSync(source(file), "utf8").match(/.?https:\/\/localhost:3002.?/g)).toEqual([
      '"https://localhost:3002"',
    ]);
  });
});
