// Programs and scripts that were written for a release, against today's server and today's package.
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { unique } from "../../helpers/api.js";
import { credentialsIn } from "../../helpers/process.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";
import { releases, today } from "./support/builds.js";
import { losses } from "./support/reads.js";

const SURFACE = `
import * as exported from "panelgate";
const kinds = (object) => Object.fromEntries(Object.entries(object).map(([name, value]) => [name, typeof value]));
const client = exported.createClientFromEnv();
const services = Object.entries(client).map(([name, service]) => [name, kinds(service)]);
const members = Object.entries(exported).map(([name, value]) => [name, value.kind ? value.typeName : { ...value }]);
const parts = { method: "POST", path: "/v1/domains", timestamp: "1", nonce: "n".repeat(24), body: Buffer.from("{}") };
console.log(JSON.stringify({
  kinds: kinds(exported),
  members: Object.fromEntries(members),
  client: Object.fromEntries(services),
  signature: await exported.sign("secret", parts),
}));
client.close();
`;

const PROGRAM = `
import { Code, ConnectError, createClientFromEnv, idempotent, reasonOf, timestampDate } from "panelgate";
const { NAME: name, PROTOCOL: protocol } = process.env;
const client = createClientFromEnv({ protocol });
const made = await client.domain.createDomain({ name }, idempotent());
const { domains } = await client.domain.listDomains({});
const listed = domains.find(({ domain }) => domain === name);
await client.domain.deleteDomain({ id: listed.id });
const error = await client.domain.getDomain({ id: listed.id }).catch((error) => error);
console.log(JSON.stringify({
  isSame: made.domain.id === listed.id,
  isDated: timestampDate(listed.createdAt) > 0,
  refusal: [error instanceof ConnectError, Code[error.code], reasonOf(error)],
}));
client.close();
`;

let scratch, server, env;
beforeAll(async () => {
  scratch = makeScratch();
  server = today.server(join(scratch, "data"), ["--port", "0"]);
  await server.start();
  env = credentialsIn(join(scratch, "data"));
});
afterAll(async () => {
  await server?.stop();
  removeScratch(scratch);
});

/** What a command's help lists: its subcommands, and whether each flag takes a value. */
async function helpOf(build, words) {
  const text = await build.command([...words, "--help"]);
  const flags = [...text.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)( [<[])?/gm)].flatMap(
    ([, short, long, value]) => [short, long].filter(Boolean).map((flag) => [flag, Boolean(value)]),
  );
  const lists = text.split("\n\n").filter((part) => /^(?!Arguments|Example).*:\n {2}[a-z]/.test(part));
  const commands = lists.flatMap((list) =>
    [...list.matchAll(/^ {2}([a-z][\w-]*)/gm)].map(([, name]) => name),
  );
  return { flags: Object.fromEntries(flags), commands: commands.filter((name) => name !== "help").sort() };
}

describe.each(releases)("written for $name", (release) => {
  test("every export, service and method is still there, and signs alike", async () => {
    const [before, after] = [await release.program(SURFACE, env), await today.program(SURFACE, env)];
    expect(before.client.domain.listDomains).toBe("function");
    expect(losses(before, after)).toEqual([]);
  });

  test.each(["connect", "grpc", "grpc-web"])("a program runs over %s, on either client", async (PROTOCOL) => {
    for (const build of [release, today])
      expect(await build.program(PROGRAM, { ...env, PROTOCOL, NAME: `${unique("d")}.test` })).toEqual({
        isSame: true,
        isDated: true,
        refusal: [true, "NotFound", "NOT_FOUND"],
      });
  });

  test("a script gets from today's command what it gets from the release's", async () => {
    const run = async (build, line) => JSON.parse(await build.command([...line.split(" "), "--json"], env));
    for (const build of [release, today]) {
      const name = `${unique("d")}.test`;
      expect(await run(build, `domain create --domain ${name} --php 8.4`)).toMatchObject({
        php_version: "8.4",
      });
      await run(build, `dns create-record ${name} --type MX --content mail.example.com`);
      for (const line of [`domain get ${name}`, `dns list-records ${name}`, "api GET /v1/plans"])
        expect(losses(await run(release, line), await run(today, line), line)).toEqual([]);
      await build.command(["domain", "delete", name, "--yes"], env);
    }
  });

  test("every command is still there, with every flag and setting", { timeout: 900_000 }, async () => {
    const seen = {};
    async function compare(words) {
      const [before, after] = await Promise.all([helpOf(release, words), helpOf(today, words)]);
      expect(losses(before, after, `panelgate ${words.join(" ")}`)).toEqual([]);
      seen[words.join(" ")] = before.flags;
      for (const command of before.commands) await compare([...words, command]);
    }
    await compare([]);
    expect(seen).toMatchObject({
      serve: { "--port": true, "--plaintext": false },
      "domain list": { "--limit": true },
    });
  });
});
