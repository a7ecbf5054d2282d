import { expect, test } from "vitest";
import { Access } from "../../../gen/panelgate/console/v1/console_pb.js";
import { accessOf, CONSOLE_ENDPOINTS } from "../../../src/access/sign-in/endpoints.js";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { MINUTE } from "../../../src/support/time.js";
import { refused } from "../../helpers/api.js";
import { enrol, signedIn, tokenIn, totp, visitor } from "../../helpers/console.js";
import { dump } from "../../helpers/database.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const OWES_CODE = refused(403, "CODE_REQUIRED");
// Connect's status for a failed precondition.
const WRONG_STATE = refused(400, "CONFLICT");
const WRONG = refused(401, "INVALID_CREDENTIALS");

const nameOf = ({ rpc }) =>
  rpc.parent.name === "ConsoleService" ? rpc.name : `${rpc.parent.name}/${rpc.name}`;
const consoleRpcs = (...levels) =>
  CONSOLE_ENDPOINTS.filter((endpoint) => levels.includes(accessOf(endpoint))).map(nameOf);

async function enrolled() {
  const person = await signedIn(server);
  return Object.assign(person, await enrol(server, person));
}

test("every RPC needs a sign-in and then a recent code, also after a sign-on link", async () => {
  expect(consoleRpcs(Access.ANYONE, Access.PAGE)).toEqual([
    "SignIn",
    "SignOn",
    "SetPassword",
    "RedeemPairing",
  ]);
  expect(consoleRpcs(Access.SIGNED_IN)).toEqual(["GetSession", "SignOut", "EnterCode"]);

  const { account, secret } = await enrolled();
  const person = visitor(server);
  await person.must("SignOn", {
    token: tokenIn((await server.root.post(`/v1/accounts/${account.id}/sso-login`)).data.url),
  });
  const unary = ENDPOINTS.filter(({ signed, rpc }) => signed && rpc.methodKind === "unary");
  for (const name of [...unary.map(nameOf), ...consoleRpcs(Access.CLEARED)]) {
    expect(await visitor(server).call(name), name).toMatchObject(refused(401, "SIGN_IN_REQUIRED"));
    expect(await person.call(name), name).toMatchObject(OWES_CODE);
  }
  expect((await person.must("GetSession")).codeRequired).toBe(true);

  server.advance(MINUTE);
  await person.must("EnterCode", { code: totp(secret, server.now()).replace(/.../, "$& ") });
  await person.must("KeyService/ListKeys");
  server.advance(15 * MINUTE);
  expect(await person.call("KeyService/ListKeys")).toMatchObject(OWES_CODE);
});

test("a code works once, also when sent four times at once, and an older one not at all", async () => {
  server.freeze();
  const person = await enrolled();
  expect(await person.call("EnterCode", { code: totp(person.secret, server.now()) })).toMatchObject(WRONG);
  server.advance(20 * MINUTE);
  const code = totp(person.secret, server.now());
  const replies = await Promise.all([1, 2, 3, 4].map(() => person.call("EnterCode", { code })));
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 401, 401, 401]);
  expect(await person.call("EnterCode", { code: totp(person.secret, server.now() - 30_000) })).toMatchObject(
    WRONG,
  );
});

test("a recovery code works once, and neither it nor the secret is stored legibly", async () => {
  const person = await enrolled();
  const [code] = person.recoveryCodes;
  const stored = await dump(server.databaseUrl);
  for (const text of [person.secret, code, code.replaceAll("-", "")]) expect(stored).not.toContain(text);
  server.advance(20 * MINUTE);
  await person.must("EnterCode", { code: code.toUpperCase() });
  expect(await person.call("EnterCode", { code })).toMatchObject(WRONG);
  expect(await person.must("GetSession")).toMatchObject({ highSecurity: true, recoveryCodesLeft: 9 });
});

test("five wrong codes stop the guessing for a quarter of an hour", async () => {
  const person = await enrolled();
  server.advance(20 * MINUTE);
  for (const code of ["0", "12345x", "１２３４５６", "1234567", "abcde-12345"]) {
    expect(await person.call("EnterCode", { code })).toMatchObject(WRONG);
  }
  expect((await person.call("EnterCode", { code: totp(person.secret, server.now()) })).status).toBe(429);
  server.advance(15 * MINUTE);
  await person.must("EnterCode", { code: totp(person.secret, server.now()) });
});

test("an enrolment counts only once it is confirmed", async () => {
  const person = await signedIn(server);
  const { secret, uri } = await person.must("StartEnrolment");
  expect(uri).toMatch(new RegExp(`^otpauth://totp/Panelgate:.*secret=${secret}`));
  expect(await person.call("SetHighSecurity", { enabled: true })).toMatchObject(WRONG_STATE);
  expect(await person.call("EnterCode", { code: totp(secret, server.now()) })).toMatchObject(WRONG_STATE);
  expect(
    await person.call("ConfirmEnrolment", { code: totp(secret, server.now() - 2 * MINUTE) }),
  ).toMatchObject(WRONG);
  expect((await person.must("GetSession")).enrolled).toBeUndefined();
});

test("with the mode off, only the authenticator's own settings need a code", async () => {
  const person = await enrolled();
  await person.must("SetHighSecurity", { enabled: false });
  server.advance(20 * MINUTE);
  await person.must("KeyService/ListKeys");
  expect(await person.call("StartEnrolment")).toMatchObject(WRONG_STATE);
  expect(await person.call("RemoveAuthenticator")).toMatchObject(OWES_CODE);
  await person.must("EnterCode", { code: totp(person.secret, server.now()) });
  await person.must("RemoveAuthenticator");

  const { data } = await server.root.get(`/v1/audit-log?resource_id=${person.account.id}`);
  expect(data.map(({ action }) => action).reverse()).toEqual([
    "account.created",
    "console.signed_in",
    "console.authenticator_added",
    "console.high_security_disabled",
    "console.authenticator_removed",
  ]);
});
