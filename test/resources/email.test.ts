import { beforeAll, describe, expect, test } from "vitest";
import { invalid, refused } from "../helpers/api.js";
import { customer, newMailbox, password, race, recordedIn } from "../helpers/logins.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
const MAILBOXES = "/v1/email-accounts";

let ana;
let site;
beforeAll(async () => {
  ana = await server.root.tenant();
  site = await ana.domain({ name: "bücher.example" });
});
const at = (name) => `${name}@xn--bcher-kva.example`;

describe("mailboxes", () => {
  test("a mailbox's life", async () => {
    const mailbox = await server.root.create(
      MAILBOXES,
      newMailbox(site, { username: " Info ", quota_mb: "500" }),
    );
    expect(mailbox).toEqual({
      ...recordedIn(site),
      email: at("info"),
      username: "info",
      quota_mb: 500,
      used_quota_mb: 0,
      status: "active",
      suspension_reason: "",
    });
    expect(await ana.post(MAILBOXES, newMailbox(site, { username: "INFO" }))).toMatchObject(
      refused(409, "ALREADY_EXISTS"),
    );
    await server.root.create(MAILBOXES, newMailbox(await server.root.domain(), { username: "info" }));
    for (const list of [
      `${MAILBOXES}?domain_id=${site.id}`,
      `${MAILBOXES}?user_id=${ana.owner.id}`,
      `/v1/accounts/${ana.owner.id}/emails`,
    ]) {
      expect((await server.root.get(list)).data).toEqual([mailbox]);
    }

    const path = `${MAILBOXES}/${mailbox.id}`;
    expect((await ana.patch(path, {})).data).toEqual(mailbox);
    expect((await ana.patch(path, { ...mailbox, quota_mb: 0 })).data).toEqual({ ...mailbox, quota_mb: 0 });
    for (const field of ["username", "email"]) {
      expect(await ana.patch(path, { [field]: at("other"), quota_mb: 9 })).toMatchObject(invalid(field));
    }
    expect((await ana.get(path)).data.quota_mb).toBe(0);
    expect([(await ana.delete(path)).status, (await ana.get(path)).status]).toEqual([200, 404]);
  });

  test.each([
    [{ email: " Ana.B@Bücher.Example. " }, "ana.b"],
    [{ username: at("whole") }, "whole"],
    [{ username: "both", email: at("Both") }, "both"],
    [{ username: "", email: at("a_1-2") }, "a_1-2"],
  ])("%j is understood", async (names, name) =>
    expect((await ana.create(MAILBOXES, { domain_id: site.id, password, ...names })).email).toBe(at(name)),
  );

  test.each([
    ...[
      "",
      "a b",
      "a..b",
      ".a",
      "-a",
      "a/b",
      "a%b",
      "a'b",
      "a+b",
      "é",
      "a".repeat(65),
      "a@other.example",
    ].map((username) => ({ username })),
    { email: at("differs") },
    { email: "a@sub.bücher.example", username: "" },
    { quota_mb: -1 },
    ...["short", "with a\ttab", "line end\n", "line end\r", "control \u0001"].map((password) => ({
      password,
    })),
    { password: "é".repeat(256) },
  ])("%j is refused", async (fields) =>
    expect(await ana.post(MAILBOXES, newMailbox(site, fields))).toMatchObject(
      invalid(Object.keys(fields)[0]),
    ),
  );

  test("use is what the mail server reported, for that mailbox only", async () => {
    const { id, email, username } = await ana.create(MAILBOXES, newMailbox(site));
    await server.sql("insert into email_usage (email, bytes) values ($1, $2)", [email, 2 * 2 ** 20 + 1]);
    expect((await ana.get(`${MAILBOXES}/${id}`)).data.used_quota_mb).toBe(3);

    const sandbox = await server.root.key({ environment: "test" });
    const twin = newMailbox(await sandbox.domain({ name: site.domain }), { username });
    expect((await sandbox.create(MAILBOXES, twin)).used_quota_mb).toBe(0);
    await ana.delete(`${MAILBOXES}/${id}`);
    expect((await ana.create(MAILBOXES, newMailbox(site, { username }))).used_quota_mb).toBe(0);
  });

  test("the plan's limit holds under 20 concurrent creates in two domains", async () => {
    const user = await customer(server.root, { max_email_accounts: 3 });
    const sites = [user.site, await user.domain()];
    expect(await race((index) => user.post(MAILBOXES, newMailbox(sites[index % 2])))).toEqual({
      201: 3,
      PLAN_LIMIT_REACHED: 17,
    });
  });
});

describe("forwarders", () => {
  const forward = (source, destination, { id } = site) =>
    ana.post(`/v1/domains/${id}/email-forwarders`, { source, destination });

  test("a forwarder's life", async () => {
    const { status, data } = await forward("Sales", " O'Neil+x@Example.ORG ");
    expect([status, data]).toEqual([
      201,
      {
        ...recordedIn(site),
        source: at("sales"),
        source_email: at("sales"),
        destination: "o'neil+x@example.org",
        destination_emails: ["o'neil+x@example.org"],
      },
    ]);
    expect(await forward(at("sales"), data.destination)).toMatchObject(refused(409, "ALREADY_EXISTS"));
    const second = (await forward("sales", "bo@example.org")).data;
    const list = async () => (await ana.get(`/v1/domains/${site.id}/email-forwarders`)).data;
    expect(await list()).toEqual([data, second]);
    await ana.delete(`/v1/email-forwarders/${data.id}`);
    expect(await list()).toEqual([second]);
  });

  test.each(["", "*", "@bücher.example", "a@other.example", "a b", "|a"])(
    "the source %j is refused",
    async (source) => expect(await forward(source, "bo@example.org")).toMatchObject(invalid("source")),
  );

  test.each([
    "",
    "bo",
    "a@b.org c@d.org",
    "a@b.org, c",
    "|sh@b.org",
    "/etc/x@b.org",
    "-a@b.org",
    "a%c.org@b.org",
    "c!a@b.org",
  ])("the destination %j is refused", async (destination) =>
    expect(await forward("x", destination)).toMatchObject(invalid("destination")),
  );

  test.each(["*", "*@bücher.example", "@bücher.example"])(
    "%j is told that there is no catch-all",
    async (source) =>
      expect((await forward(source, "bo@example.org")).body.details).toContain("no catch-all"),
  );

  test.each([
    ["list", { destination_emails: ["a@example.org", " B@example.org"] }],
    ["alias", { destinations: ["a@example.org", "b@example.org", "A@example.org"] }],
    ["commas", { destination: "a@example.org, b@example.org," }],
    ["lines", { destination: "a@example.org;\r\nb@example.org" }],
    ["both", { destination: "a@example.org", destination_emails: ["a@example.org, b@example.org"] }],
  ])("several destinations make one forwarder: %s", async (source, fields) => {
    const made = await ana.create(`/v1/domains/${site.id}/email-forwarders`, { source, ...fields });
    expect(made).toMatchObject({
      destination: "a@example.org",
      destination_emails: ["a@example.org", "b@example.org"],
    });
    expect(await forward(source, "c@example.org, b@example.org")).toMatchObject(
      refused(409, "ALREADY_EXISTS"),
    );
    await ana.delete(`/v1/email-forwarders/${made.id}`);
    expect((await forward(source, "b@example.org")).status).toBe(201);
  });

  test("a loop through a later destination is refused", async () => {
    expect((await forward("p", `x@example.org, ${at("q")}`)).status).toBe(201);
    expect(await forward("q", `x@example.org, ${at("p")}`)).toMatchObject(invalid("destination leads back"));
  });

  test("a loop is refused: direct, by a tag, or through other forwarders", async () => {
    const other = await ana.domain();
    expect((await forward("a", `b+tag@${other.domain}`)).status).toBe(201);
    expect((await forward("b", at("c"), other)).status).toBe(201);
    for (const destination of ["C@Bücher.example", at("c+tag"), at("a")]) {
      expect(await forward("c", destination)).toMatchObject(invalid("destination leads back"));
    }
    // Two ways to one address are no loop.
    expect((await forward("a", at("c"))).status).toBe(201);
    expect((await forward("c+news", at("c"))).status).toBe(201);
  });

  test("20 concurrent creates cannot close a ring", async () =>
    expect(await race((index) => forward(`r${index}`, at(`r${(index + 1) % 20}`)))).toEqual({
      201: 19,
      INVALID_FIELD: 1,
    }));
});
