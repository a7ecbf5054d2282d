import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { MINUTE } from "../../../src/support/time.js";
import { apiFor, refused } from "../../helpers/api.js";
import { signedIn, tokenIn, visitor } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";
import { newNonce } from "../../helpers/wire.js";

const server = useServer();
const SPENT = refused(401, "INVALID_CREDENTIALS");

const redeem = ({ url }, fields = {}) =>
  visitor(server).call(
    "RedeemPairing",
    { token: tokenIn(url), deviceName: "Phone", ...fields },
    { "x-panelgate-console": undefined },
  );

test("a link yields one key, with the chosen scopes, which can be revoked", async () => {
  const person = await signedIn(server);
  const link = await person.must("StartPairing", { scopes: ["Domains:Read"] });
  const fingerprint = new X509Certificate(server.ca).fingerprint256.replaceAll(":", "").toLowerCase();
  expect(link.url.endsWith(`/${fingerprint}`)).toBe(true);
  expect((await redeem(link, { fingerprint: "0".repeat(64) })).status).toBe(400);

  const replies = await Promise.all([1, 2, 3, 4, 5].map(() => redeem(link, { fingerprint })));
  const [{ body }, ...others] = replies.filter(({ status }) => status === 200);
  expect(others).toEqual([]);
  expect(body).toMatchObject({ scopes: ["domains:read"], fingerprint });

  const device = apiFor(server, body);
  expect((await device.get("/v1/domains", { nonce: newNonce() })).status).toBe(200);
  expect((await device.get("/v1/accounts", { nonce: newNonce() })).reason).toBe("INSUFFICIENT_SCOPE");
  const { keys } = await person.must("KeyService/ListKeys");
  expect(keys).toMatchObject([{ name: "Phone", paired: true, userId: person.account.id }]);
  await person.must("KeyService/RevokeKey", { id: keys[0].id });
  expect((await device.get("/v1/domains", { nonce: newNonce() })).reason).toBe("KEY_REVOKED");
});

test("a link lasts five minutes, gives way to the next, and signs nobody in", async () => {
  const person = await signedIn(server);
  expect((await person.call("StartPairing", { scopes: [] })).status).toBe(400);
  const first = await person.must("StartPairing", { preset: "read_only" });
  const second = await person.must("StartPairing", { preset: "read_only" });
  expect(await redeem(first)).toMatchObject(SPENT);
  expect(await visitor(server).call("SignOn", { token: tokenIn(second.url) })).toMatchObject(SPENT);
  server.advance(5 * MINUTE);
  expect(await redeem(second)).toMatchObject(SPENT);
});
