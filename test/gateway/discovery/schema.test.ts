import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const server = useServer();

test("buf generates from /v1/schema.binpb the same code as from proto/, and nothing else", async () => {
  const schema = join(server.dataDir, "schema.binpb");
  writeFileSync(schema, (await send(server, { path: "/v1/schema.binpb" })).bytes);
  const args = ["generate", schema, "--output", server.dataDir];
  const result = await runProgram(inCheckout("node_modules/.bin/buf"), args, { cwd: inCheckout() });
  expect(result).toEqual({ code: 0, stdout: "", stderr: "" });

  const contents = (folder) =>
    readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "utf8")]);
  expect(readdirSync(join(server.dataDir, "gen"))).toEqual(["panelgate"]);
  expect(readdirSync(join(server.dataDir, "gen/panelgate"))).toEqual(["v1"]);
  expect(contents(join(server.dataDir, "gen/panelgate/v1"))).toEqual(
    contents(inCheckout("gen/panelgate/v1")),
  );
});
