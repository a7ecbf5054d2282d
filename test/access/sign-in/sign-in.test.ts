import { describe, expect, test } from "vitest";
import { HOUR, MINUTE } from "../../../src/support/time.js";
import { refused, unique } from "../../helpers/api.js";
import { PASSWORD, signedIn, tokenIn, visitor } from "../../helpers/console.js";
import { dump } from "../../helpers/database.js";
import { useServer } from "../../helpers/server.js";
import { send } from "../../helpers/wire.js";

const server = useServer();
const ENDED = refused(401, "SIGN_IN_REQUIRED");
const WRONG = refused(401, "INVALID_CREDENTIALS");

test("the first start's link sets root's password, once", async () => {
  const root = visitor(server);
  const token = tokenIn(server.passwordLink);
  expect(await root.call("SignIn", { username: "root", password: PASSWORD })).toMatchObject(WRONG);
  expect(await root.call("SignOn", { token })).toMatchObject(WRONG);
  expect(await root.call("SetPassword", { token, password: "short" })).toMatchObject(
    refused(400, "INVALID_FIELD"),
  );
  await root.must("SetPassword", { token, password: PASSWORD });
  expect(await root.must("GetSession")).toMatchObject({ username: "root", role: "ROLE_ROOT" });
  expect(await visitor(server).call("SetPassword", { token, password: "another one" })).toMatchObject(WRONG);
  await visitor(server).must("SignIn", { username: " Root ", password: PASSWORD });
});

describe("the cookie", () => {
  test("is HttpOnly, Secure and SameSite, and is stored only as a hash", async () => {
    const { email } = await server.root.account();
    const { headers } = await visitor(server).call("SignIn", { username: email, password: PASSWORD });
    const [, token] =
      /^__Host-panelgate=([\w-]{32}); Max-Age=43200; Path=\/; Secure; HttpOnly; SameSite=Strict$/.exec(
        headers["set-cookie"][0],
      );
    expect((await dump(server.databaseUrl)) + server.log.join()).not.toContain(token);
  });

  test("counts for nothing from another site", async () => {
    const person = await signedIn(server);
    const key = { name: "forged", preset: "full_access" };
    const noHeader = { "x-panelgate-console": undefined };
    expect((await person.call("KeyService/CreateKey", key, noHeader)).reason).toBe("MISSING_API_KEY");
    expect((await person.call("SignOut", {}, noHeader)).reason).toBe("NOT_PERMITTED");
    expect((await person.call("SignIn", { username: "root", password: PASSWORD }, noHeader)).reason).toBe(
      "NOT_PERMITTED",
    );
    for (const site of ["same-site", "cross-site"]) {
      expect((await person.call("KeyService/CreateKey", key, { "sec-fetch-site": site })).reason).toBe(
        "NOT_PERMITTED",
      );
    }
    const headers = { cookie: person.cookie, "x-panelgate-console": "1", origin: "https://other.example" };
    expect((await send(server, { path: "/v1/api-keys", headers })).reason).toBe("MISSING_API_KEY");
    const preflight = await send(server, {
      method: "OPTIONS",
      path: "/panelgate.v1.KeyService/CreateKey",
      headers,
    });
    expect(Object.keys(preflight.headers).filter((name) => name.startsWith("access-control"))).toEqual([]);
    expect(await person.must("KeyService/ListKeys")).toEqual({});
  });

  test("lapses after an idle hour, and after twelve hours of use", async () => {
    const [idle, busy] = [await signedIn(server), await signedIn(server)];
    for (let step = 1; step <= 14; step++) {
      server.advance(50 * MINUTE);
      await busy.must("GetSession");
      if (step === 2) expect(await idle.call("GetSession")).toMatchObject(ENDED);
    }
    server.advance(21 * MINUTE);
    expect(await busy.call("KeyService/ListKeys")).toMatchObject(ENDED);
  });

  test.each([
    ["a sign-out", (person) => person.must("SignOut")],
    [
      "a new password",
      ({ account }) =>
        server.root.post(`/v1/accounts/${account.id}/change-password`, { password: "another one" }),
    ],
    [
      "a new password in an edit",
      ({ account }) => server.root.patch(`/v1/accounts/${account.id}`, { password: "another one" }),
    ],
    ["the account's deletion", ({ account }) => server.root.delete(`/v1/accounts/${account.id}`)],
    [
      "a suspension, even one that is lifted",
      async ({ account }) => {
        await server.root.post(`/v1/accounts/${account.id}/suspend`);
        const attempt = await visitor(server).call("SignIn", {
          username: account.username,
          password: PASSWORD,
        });
        expect(attempt.reason).toBe("ACCOUNT_SUSPENDED");
        await server.root.post(`/v1/accounts/${account.id}/unsuspend`);
      },
    ],
  ])("ends with %s", async (_, end) => {
    const person = await signedIn(server);
    const { cookie } = person;
    await end(person);
    expect(await person.call("KeyService/ListKeys", {}, { cookie })).toMatchObject(ENDED);
  });
});

describe("roles", () => {
  test("a user sees and makes only its own, up to its tier", async () => {
    const person = await signedIn(server);
    const other = await server.root.tenant();
    const create = (terms) =>
      person.call("KeyService/CreateKey", { name: "mine", preset: "read_only", ...terms });
    expect((await create({ userId: other.owner.id })).reason).toBe("NOT_FOUND");
    expect((await create({ rateLimitTier: "business" })).reason).toBe("ESCALATION_REFUSED");
    const { body } = await create({ rateLimitTier: "professional" });
    expect((await person.must("KeyService/ListKeys")).keys.map(({ id }) => id)).toEqual([body.key.id]);
    expect((await person.call("KeyService/RevokeKey", { id: other.id })).reason).toBe("NOT_FOUND");

    const { data } = await server.root.get(`/v1/audit-log?resource_id=${body.key.id}`);
    expect(data).toMatchObject([
      { action: "key.created", actor_username: person.account.username, actor_key_id: null },
    ]);
  });

  test("a key cannot reach the console through its own owner's password", async () => {
    const reseller = await server.root.tenant({ role: "RESELLER" }, { scopes: ["accounts:write"] });
    const change = (id) => reseller.post(`/v1/accounts/${id}/change-password`, { password: "another one" });
    expect(await change(reseller.owner.id)).toMatchObject(refused(403, "INSUFFICIENT_SCOPE"));
    expect((await change((await reseller.account()).id)).status).toBe(200);
  });

  test("the console is rate-limited too", async () => {
    const person = await signedIn(server);
    server.freeze();
    for (let count = 0; count < 300; count++) await person.must("GetSession");
    expect(await person.call("KeyService/ListKeys")).toMatchObject(refused(429, "RATE_LIMIT_EXCEEDED"));
  });
});

describe("guesses", () => {
  test("twenty at once get five tries, and the owner still gets in from elsewhere", async () => {
    const { username } = await server.root.account();
    const guesser = visitor(server, { localAddress: "127.0.0.2" });
    const replies = await Promise.all(
      Array.from({ length: 20 }, () => guesser.call("SignIn", { username, password: unique("guess") })),
    );
    expect(replies.filter(({ reason }) => reason === "INVALID_CREDENTIALS")).toHaveLength(5);
    const blocked = await guesser.call("SignIn", { username, password: PASSWORD });
    expect(blocked).toMatchObject({
      status: 429,
      headers: { "retry-after": expect.stringMatching(/^\d+$/) },
    });
    await visitor(server).must("SignIn", { username, password: PASSWORD });
    server.advance(15 * MINUTE);
    await guesser.must("SignIn", { username, password: PASSWORD });
  });

  test("one address cannot work through many names, and cannot tell which exist", async () => {
    const guesser = visitor(server, { localAddress: "127.0.0.3" });
    const known = await guesser.call("SignIn", {
      username: (await server.root.account()).username,
      password: "wrong guess",
    });
    for (let count = 1; count < 30; count++) {
      expect(
        (await guesser.call("SignIn", { username: unique("u"), password: "wrong guess" })).body.message,
      ).toBe(known.body.message);
    }
    expect((await guesser.call("SignIn", { username: "root", password: PASSWORD })).status).toBe(429);
    server.advance(HOUR);
  });
});

describe("a sign-on link", () => {
  const linkFor = async ({ id }, api = server.root) => (await api.post(`/v1/accounts/${id}/sso-login`)).data;

  test("signs in once, even when opened ten times at once", async () => {
    const account = await server.root.account();
    const { url, expires_in } = await linkFor(account);
    expect([url.split("#")[0], expires_in]).toEqual([`${server.url}/`, 300]);
    const people = Array.from({ length: 10 }, () => visitor(server));
    await Promise.all(people.map((person) => person.call("SignOn", { token: tokenIn(url) })));
    const [winner, ...others] = people.filter(({ cookie }) => cookie);
    expect(others).toEqual([]);
    expect((await winner.must("GetSession")).username).toBe(account.username);
  });

  test("cannot set a password, and dies with time, its key or a suspension", async () => {
    const account = await server.root.account();
    const spend = ({ url }) => visitor(server).call("SignOn", { token: tokenIn(url) });
    const old = await linkFor(account);
    expect(
      await visitor(server).call("SetPassword", { token: tokenIn(old.url), password: "another one" }),
    ).toMatchObject(WRONG);
    server.advance(5 * MINUTE);
    expect(await spend(old)).toMatchObject(WRONG);

    const key = await server.root.key();
    const ofRevoked = await linkFor(account, key);
    await server.root.post(`/v1/api-keys/${key.id}/revoke`);
    expect(await spend(ofRevoked)).toMatchObject(WRONG);

    const ofSuspended = await linkFor(account);
    await server.root.post(`/v1/accounts/${account.id}/suspend`);
    expect(await spend(ofSuspended)).toMatchObject(WRONG);
    expect((await server.root.post(`/v1/accounts/${account.id}/sso-login`)).reason).toBe("ACCOUNT_SUSPENDED");
  });

  test("from a test key stays within the test data", async () => {
    const tester = await server.root.key({ environment: "test" });
    expect((await tester.post(`/v1/accounts/${tester.row.user_id}/sso-login`)).status).toBe(404);
    const account = await tester.account();
    const person = visitor(server);
    expect(await person.call("SignIn", { username: account.username, password: PASSWORD })).toMatchObject(
      WRONG,
    );
    await person.must("SignOn", { token: tokenIn((await linkFor(account, tester)).url) });
    const live = await person.call("KeyService/CreateKey", {
      name: "x",
      preset: "read_only",
      environment: "live",
    });
    expect(live.reason).toBe("ESCALATION_REFUSED");
  });

  test("has the address that its caller used, or the operator's", async () => {
    const { id } = await server.root.account();
    const baseWith = async (host) => {
      const path = `/v1/accounts/${id}/sso-login`;
      const agent = new server.agent.constructor({ servername: "localhost" });
      const headers = { host, ...server.root.sign("POST", path) };
      return (await send({ ...server, agent }, { method: "POST", path, headers })).data.url.split("/#")[0];
    };
    expect(await baseWith("panel.example:3002")).toBe("https://panel.example:3002");
    expect(await baseWith("a.example/path?")).toBe(`https://localhost:${server.port}`);
    await server.restart({ publicUrl: "https://console.example/" });
    expect(await baseWith("panel.example:3002")).toBe("https://console.example");
  });
});
