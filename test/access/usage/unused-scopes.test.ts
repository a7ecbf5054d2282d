import { expect, test } from "vitest";
import { DAY } from "../../../src/support/time.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();

test("a scope is used once a request has got past its check, within the retained logs", async () => {
  const key = await server.root.key({ scopes: ["domains:*", "plans:read"] });
  const scopes = async () => (await server.root.get(`/v1/unused-scopes?key_id=${key.id}`)).data;
  await key.get("/v1/domains");
  await key.post("/v1/domains", { name: "not a domain" });
  await key.get("/v1/accounts");
  await key.withSecret("wrong").get("/v1/plans");
  expect(await scopes()).toEqual([
    {
      key_id: key.id,
      name: "test",
      used: ["domains:read", "domains:write"],
      unused: ["domains:delete", "plans:read"],
    },
  ]);
  server.advance(32 * DAY);
  expect((await scopes())[0].used).toEqual([]);
});
