import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { deriveManifest } from "../../src/cli/derive-manifest.js";
import { ENDPOINTS } from "../../src/contract/api.js";
import { LOST } from "../../src/resources/domains/losses.js";
import { cliFor, variablesFor } from "../helpers/cli.js";
import { PASSWORD, visitor } from "../helpers/console.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
const cli = cliFor(server);

test("every RPC has a command of its own, with help, in a group that is described", () => {
  const { commands, groups } = deriveManifest();
  expect(new Set(commands.map(({ words }) => words.join(" "))).size).toBe(ENDPOINTS.length);
  const built = JSON.parse(readFileSync("dist/console/commands.json", "utf8"));
  for (const { words, summary } of commands) {
    expect(built.find(({ usage }) => `${usage} `.startsWith(`panelgate ${words.join(" ")} `))?.summary).toBe(
      summary,
    );
    if (words.length > 1) expect(groups[words[0]], words[0]).toBeTruthy();
  }
});

test("the guide's lines work", async () => {
  expect((await cli("server status")).stdout).toMatch(/^status +online$/m);
  expect((await cli("domain create --domain example.com --php 8.4")).stdout).toMatch(/^php_version +8\.4$/m);
  expect((await cli("domain list")).stdout).toMatch(
    /^ID +DOMAIN_NAME +STATUS .*\n[\w-]{36} +example\.com +active /,
  );
  expect(await cli("service status all")).toEqual({ code: 0, stdout: "(none)\n", stderr: "" });
  expect(await cli("service restart nginx")).toMatchObject({
    code: 4,
    stderr: expect.stringContaining("nginx"),
  });
  expect((await cli("domain create --help")).stdout).toMatch(
    /--php-version[\s\S]*needs the scope domains:write/,
  );
});

test("a name stands for an id, and nothing is deleted without a yes", async () => {
  const { id, domain } = await server.root.domain();
  expect((await cli.json(`domain get ${domain}`)).id).toBe(id);
  expect(await cli(`domain delete ${domain}`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--yes"),
  });
  expect((await server.root.get(`/v1/domains/${id}`)).status).toBe(200);
  expect((await cli(`domain delete ${domain} --yes`)).code).toBe(0);
  expect((await cli(`domain get ${id}`)).code).toBe(4);
});

test("keys are made and edited with lists and switches", async () => {
  const made = await cli.json(
    "key create --name ci --scopes domains:read,plans:read --tier business --require-nonce --expires-in 7",
  );
  expect(made).toMatchObject({
    scopes: ["domains:read", "plans:read"],
    rate_limit_tier: "business",
    require_nonce: true,
  });
  expect(await cli.json("key update ci --no-require-nonce")).toMatchObject({
    require_nonce: false,
    scopes: made.scopes,
  });
  const env = { PANELGATE_API_KEY: made.api_key, PANELGATE_API_SECRET: made.api_secret };
  const denied = await cli("account list --json", { env });
  expect([denied.code, JSON.parse(denied.stdout).reason]).toEqual([3, "INSUFFICIENT_SCOPE"]);
  expect((await cli.json("analytics --key-id ci")).total_requests).toBe(1);
});

test("a password comes from a file or the environment, and never from an argument", async () => {
  const create = (name) => `account create --username ${name} --email ${name}@example.com`;
  const refusal = await cli(`${create("ana")} --password hunter2hunter2`);
  expect([refusal.code, refusal.stderr.includes("hunter2")]).toEqual([2, false]);
  await cli.json(`${create("ana")} --password-file -`, { input: `\ufeff${PASSWORD}\r\n` });
  await cli.json(create("ben"), { env: { PANELGATE_PASSWORD: PASSWORD } });
  for (const username of ["ana", "ben"])
    await visitor(server).must("SignIn", { username, password: PASSWORD });
});

test("a tenant's text puts no control code on the terminal", async () => {
  const reason = "\x1b]0;title\x07\x9b2J\r\u202etext";
  const { id } = await server.root.domain();
  await server.root.post(`/v1/domains/${id}/suspend`, { reason });
  const lines = [
    `domain get ${id}`,
    `domain get ${id} --json`,
    `api GET /v1/domains/${id}`,
    ["domain", "get", reason],
  ];
  const outputs = await Promise.all(lines.map((line) => cli(line)));
  for (const { stdout, stderr } of outputs) {
    expect(stdout + stderr).toContain("\\u001b]0;title");
    expect((stdout + stderr).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u202e]/u);
  }
  expect(JSON.parse(outputs[1].stdout).suspension_reason).toBe(reason);
});

test("a file goes up and comes down, with progress", async () => {
  const [source, copy] = [join(server.dataDir, 'ü "x".bin'), join(server.dataDir, "copy")];
  writeFileSync(source, randomBytes(3_000_000));
  const uploaded = await cli(["file", "upload", source, "--target-path", "in"]);
  expect(uploaded).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/: 0% of[\s\S]*: 100% of 2\.9 MiB\n$/),
  });
  expect((await cli(["file", "download", "--path", 'in/ü "x".bin', "-o", copy])).code).toBe(0);
  expect(readFileSync(copy).equals(readFileSync(source))).toBe(true);
  expect((await cli(["file", "delete", "--paths", "in", "--yes"])).code).toBe(0);
  expect((await cli(["file", "download", "--path", 'in/ü "x".bin', "-o", copy])).code).toBe(4);
  expect(readFileSync(copy)).toHaveLength(3_000_000);
});

test("a backup and a restore are followed to their ends", async () => {
  const { domain } = await server.root.domain();
  const made = await cli(`backup create --domain-ids ${domain} --json`);
  const { filename, status } = JSON.parse(made.stdout);
  expect([status, made.stderr]).toEqual([
    "completed",
    expect.stringMatching(/: \d+%\n[\s\S]*: completed\n$/),
  ]);
  expect((await cli.json(`backup restore ${filename} --yes`)).restore_status).toBe("completed");
  await server.sql("update domains set restore_losses = $1 where domain_name = $2", [
    [LOST.certificate],
    domain,
  ]);
  expect(await cli(`backup restore ${filename} --yes`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`${domain}: ${LOST.certificate}`),
  });
  expect((await cli.json(`backup accept-losses --domain-id ${domain}`)).accepted).toHaveLength(1);
  writeFileSync(join(server.dataDir, "backups/live", filename), "damaged");
  expect(await cli(`backup restore ${filename} --yes`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("damaged"),
  });
});

test("logs --follow prints each request once, as it comes", async () => {
  const key = await server.root.key();
  await key.get("/v1/plans");
  const following = cli(`logs ${key.id} --follow --json`);
  const paths = () =>
    following.output.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line).path);
  await expect.poll(paths, { timeout: 30_000 }).toEqual(["/v1/plans"]);
  await key.get("/v1/domains");
  await expect.poll(paths, { timeout: 30_000 }).toEqual(["/v1/plans", "/v1/domains"]);
});

test("a key is bound by names, and revoked with its descendants", async () => {
  const domain = await server.root.domain();
  const create = `key create acme --scopes dns:* --domain-ids ${domain.domain} --dns-records`;
  expect(await cli.json(`${create} _acme-challenge:TXT,home.*`)).toMatchObject({
    domain_ids: [domain.id],
    dns_records: [
      { name: "_acme-challenge", type: "TXT" },
      { name: "home.*", type: null },
    ],
  });
  expect(await cli(`${create} home:`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("name:type"),
  });
  expect(await cli.json(["key", "update", "acme", "--dns-records", ""])).toMatchObject({ dns_records: [] });

  const child = await (await server.root.key({ name: "leaked" })).key();
  expect(await cli.json("key list --descendant-of leaked --status active")).toMatchObject([{ id: child.id }]);
  expect((await cli("key revoke leaked --descendants --yes")).stdout).toMatch(/^revoked_descendants +1$/m);
  const found = await server.root.key({ scopes: ["license:read"] });
  expect(await cli.json("key revoke-me --yes", { env: variablesFor(server, found) })).toMatchObject({
    id: found.id,
    status: "revoked",
  });
});
