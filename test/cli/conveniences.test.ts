import { join } from "node:path";
import { expect, test } from "vitest";
import { cliFor } from "../helpers/cli.js";
import { signedIn } from "../helpers/console.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
const cli = cliFor(server);

test("the obvious value needs no flag, and a domain answers to its Unicode name", async () => {
  const made = await cli.json("domain create bücher.example --php 8.4");
  expect(made.domain).toBe("xn--bcher-kva.example");
  expect((await cli.json("domain get BU\u0308CHER.example")).id).toBe(made.id);
  expect((await cli("domain get bucher.example")).code).toBe(4);
  expect(await cli("domain create a.example --domain b.example")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("not both"),
  });
});

test("login saves a profile, which wins over the environment's key, and whoami says which is used", async () => {
  const env = { XDG_CONFIG_HOME: join(server.dataDir, "config") };
  const { url } = await (await signedIn(server)).must("StartPairing", { scopes: ["domains:read"] });
  expect((await cli("login --profile staging --name Laptop", { env, input: url })).code).toBe(0);
  const file = join(env.XDG_CONFIG_HOME, "panelgate/profiles/staging.env");
  const paired = { name: "Laptop", credentials: file };

  expect(await cli.json("whoami", { env })).toMatchObject({
    server: server.url,
    credentials: "the environment",
    username: "root",
  });
  expect(await cli.json("--profile staging whoami", { env })).toMatchObject(paired);
  expect(await cli.json("whoami", { env: { ...env, PANELGATE_PROFILE: "staging" } })).toMatchObject(paired);
  expect(await cli.json("profiles", { env })).toEqual([{ name: "staging", server: new URL(url).origin }]);
  for (const flags of [
    "--profile none",
    "--profile ../profiles/staging",
    `--profile staging --credentials ${file}`,
  ])
    expect((await cli(`whoami ${flags}`, { env })).code, flags).toBe(2);
});
