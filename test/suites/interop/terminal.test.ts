// The command beside other programs: a terminal, a shell and curl.
import { expect, test } from "vitest";
import { cliFor, start } from "../../helpers/cli.js";
import { visitor } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const cli = cliFor(server);

async function answer(line, question, reply) {
  const run = cli.onTerminal(line);
  await expect.poll(() => run.output.stdout, { timeout: 30_000 }).toContain(question);
  run.child.stdin.write(`${reply}\r`);
  return run;
}

test("a deletion asks first", async () => {
  const { id, domain } = await server.root.domain();
  const status = async () => (await server.root.get(`/v1/domains/${id}`)).status;
  expect([(await answer(`domain delete ${domain}`, "[y/N]", "")).code, await status()]).toEqual([1, 200]);
  expect([(await answer(`domain delete ${domain}`, "[y/N]", "y")).code, await status()]).toEqual([0, 404]);
});

test("a password is typed unseen", async () => {
  const { stdout } = await answer(
    "account create --username ana --email ana@example.com",
    "password:",
    "typed in secret",
  );
  expect(stdout).not.toContain("typed in secret");
  await visitor(server).must("SignIn", { username: "ana", password: "typed in secret" });
});

test("sign --curl prints a command that a shell can run", async () => {
  const name = `it's $(exit 1) "ü" !x`;
  const { stdout } = await cli([
    "sign",
    "POST",
    "/v1/plans?ignored=[a b]",
    "-d",
    JSON.stringify({ name }),
    "--curl",
  ]);
  expect(JSON.parse((await start("bash", ["-c", stdout])).stdout).data.name).toBe(name);
});
