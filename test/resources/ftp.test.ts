import { beforeAll, expect, test } from "vitest";
import { invalid, refused } from "../helpers/api.js";
import { customer, newFtpAccount, password, race, recordedIn } from "../helpers/logins.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
const LOGINS = "/v1/ftp-accounts";

let ana;
beforeAll(async () => {
  const user = await server.root.tenant({ username: "ana" });
  ana = { ...user, site: await user.domain({ name: "ana.example" }) };
});

test("a login's life", async () => {
  const login = await server.root.create(LOGINS, {
    domain_id: ana.site.id,
    username: " Deploy ",
    password,
    directory: "",
  });
  expect(login).toEqual({
    ...recordedIn(ana.site),
    ftp_username: "deploy",
    username: "deploy",
    home_directory: "/home/ana/ana.example/public_html",
    quota_mb: 0,
    status: "active",
    suspension_reason: "",
  });
  expect(await server.root.post(LOGINS, newFtpAccount({ ftp_username: "DEPLOY" }))).toMatchObject(
    refused(409, "ALREADY_EXISTS"),
  );
  expect(await server.root.create(LOGINS, newFtpAccount({ domain_id: "" }))).toMatchObject({
    domain_id: null,
    home_directory: "/home/root",
  });
  for (const filter of [`domain_id=${ana.site.id}`, `user_id=${ana.owner.id}`]) {
    expect((await server.root.get(`${LOGINS}?${filter}`)).data).toEqual([login]);
  }

  const path = `${LOGINS}/${login.id}`;
  const changed = { ...login, home_directory: "/home/ana/my files/é", quota_mb: 10 };
  expect((await ana.patch(path, { directory: "x/../my files//é/", quota_mb: "10" })).data).toEqual(changed);
  expect(await ana.patch(path, { username: "other" })).toMatchObject(invalid("ftp_username"));
  expect((await ana.patch(path, { directory: "..", status: "suspended" })).status).toBe(403);
  expect((await ana.patch(path, {})).data).toEqual(changed);
  expect([(await ana.delete(path)).status, (await ana.get(path)).status]).toEqual([200, 404]);
});

test("a folder is read as a login at the home would write it", async () => {
  const site = "/home/ana/ana.example/public_html";
  for (const [directory, withDomain, without] of [
    ["/", "/home/ana", "/home/ana"],
    ["/public_html", site, "/home/ana/public_html"],
    ["/public_html/up/", `${site}/up`, "/home/ana/public_html/up"],
    ["/ana.example/x", "/home/ana/ana.example/x", "/home/ana/ana.example/x"],
  ]) {
    const login = await ana.create(LOGINS, newFtpAccount({ directory: "x", domain_id: ana.site.id }));
    expect((await ana.patch(`${LOGINS}/${login.id}`, { directory })).data.home_directory).toBe(withDomain);
    expect((await ana.create(LOGINS, newFtpAccount({ directory }))).home_directory).toBe(without);
  }
});

test("a login is suspended, and a lower role cannot lift that", async () => {
  const path = `${LOGINS}/${(await ana.create(LOGINS, newFtpAccount())).id}`;
  const { data } = await server.root.post(`${path}/suspend`, { reason: "Abuse" });
  expect(data).toMatchObject({ status: "suspended", suspension_reason: "Abuse" });
  expect(await ana.post(`${path}/unsuspend`)).toMatchObject(refused(403, "NOT_PERMITTED"));
  expect((await server.root.post(`${path}/unsuspend`)).data.status).toBe("active");
});

test.each(["..", "/..", "/public_html/../..", "/public_htmlx", "/etc", "/home/ana2", "www/../../bo"])(
  "the folder %j is outside the home",
  async (directory) =>
    expect(await ana.post(LOGINS, newFtpAccount({ directory }))).toMatchObject(refused(403, "NOT_PERMITTED")),
);

test.each([
  ...["", "root", "Anonymous", "a b", "-a", "a/b", "a'b", "a@", "a".repeat(129)].map((ftp_username) => ({
    ftp_username,
  })),
  { home_directory: "a\nb" },
  { quota_mb: -1 },
  { password: "two\nlines here" },
  { password: "a".repeat(512) },
])("%j is refused", async (fields) =>
  expect(await ana.post(LOGINS, newFtpAccount(fields))).toMatchObject(invalid(Object.keys(fields)[0])),
);

test("a login's domain is its owner's", async () => {
  const bo = await customer(server.root);
  const forBo = (fields) => server.root.post(LOGINS, newFtpAccount({ user_id: bo.owner.id, ...fields }));
  expect(await forBo({ domain_id: ana.site.id })).toMatchObject(invalid("domain_id"));
  expect((await forBo({ domain_id: bo.site.id })).status).toBe(201);
  expect(await forBo({ ftp_username: "web@ana.example" })).toMatchObject(invalid("ftp_username"));
  expect((await ana.create(LOGINS, newFtpAccount({ ftp_username: "Web@Ana.Example." }))).username).toBe(
    "web@ana.example",
  );
});

test("the plan's limit holds under 20 concurrent creates, with and without a domain", async () => {
  const user = await customer(server.root, { max_ftp_accounts: 3 });
  const create = (index) => user.post(LOGINS, newFtpAccount(index % 2 ? { domain_id: user.site.id } : {}));
  expect(await race(create)).toEqual({ 201: 3, PLAN_LIMIT_REACHED: 17 });
});

test("a plan can turn FTP off", async () => {
  const user = await customer(server.root, { ftp_access_enabled: false });
  expect(await user.post(LOGINS, newFtpAccount())).toMatchObject(refused(403, "PLAN_LIMIT_REACHED"));
});
