// A customer's life, in the shapes that billing modules send: prefixed paths, classic signing, `[]` for no
// fields, "" and 0 for what a form left blank, and fields that Panelgate does not have.
import { beforeAll, expect, test } from "vitest";
import { unique } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";
import { send } from "../helpers/wire.js";

const server = useServer();
const password = "Str0ng!Pass/2026";
let account;
let domain;

async function call(method, path, content, key = server.root) {
  const body = content && JSON.stringify(content);
  const headers = {
    ...key.sign(method, path, method === "DELETE" ? "" : body),
    "content-type": "application/json",
  };
  const reply = await send(server, { method, path: `/api/external${path}`, body, headers });
  expect(reply.body, `${method} ${path} ${body}: ${reply.bytes}`).toMatchObject({ status: "success" });
  return reply.data;
}

/** Modules keep no ids. They find a row in a whole list by its owner, and only then delete it. */
async function createFindDelete(path, fields, { list = path, remove = path } = {}) {
  const { id } = await call("POST", path, fields);
  const row = (await call("GET", list)).find((each) => each.id === id);
  expect(row).toMatchObject({ user_id: account.id });
  await call("DELETE", `${remove}/${id}`);
  return row;
}

beforeAll(async () => {
  account = await server.root.account();
  domain = await server.root.domain({ user_id: account.id });
});

test("an order is opened, measured, moved, suspended and closed with the provisioning preset", async () => {
  const key = await server.root.key({ scopes: undefined, preset: "provisioning" });
  const ask = (method, path, content) => call(method, path, content, key);
  const needed = ["accounts:read", "accounts:write", "accounts:delete", "domains:write", "bandwidth:read"];
  expect((await ask("GET", "/v1/me")).scopes).toEqual(
    expect.arrayContaining([...needed, "plans:read", "plans:write"]),
  );

  const [first] = await ask("GET", "/v1/plans");
  const order = { username: "24shop517", password, email: "buyer+shop77@example.test", full_name: "" };
  const { id } = await ask("POST", "/v1/accounts", {
    ...order,
    role: "USER",
    plan_id: first.id,
    auto_username: true,
  });
  await ask("POST", "/v1/domains", {
    name: "24shop.test",
    user_id: id,
    php_version: "8.3",
    web_server: "nginx_only",
  });
  expect(await ask("GET", `/v1/accounts/${id}/disk-usage`)).toMatchObject({ quota_mb: 10_240 });
  expect(await ask("GET", `/v1/accounts/${id}/stats`)).toMatchObject({ domain_count: 1, bandwidth_mb: 0 });
  expect(await ask("GET", `/v1/bandwidth/accounts/${id}`)).toMatchObject({ bytes_used: 0 });

  const managed = await ask("POST", "/v1/plans", {
    name: "Shop: Small [0a1b2c3d]",
    slug: "shop-p1-0a1b2c3d",
    max_cron_jobs: 0,
  });
  const limits = { cpu_limit_percent: 200, memory_limit_mb: 0, io_read_bps: 5000 * 2 ** 20, inode_quota: -1 };
  await ask("PATCH", `/v1/plans/${managed.id}`, { ...limits, git_enabled: true, oversell_ratio: 1.2 });
  expect((await ask("GET", "/v1/plans")).find(({ slug }) => slug === managed.slug)).toMatchObject(limits);
  await ask("PATCH", `/v1/accounts/${id}`, { plan_id: managed.id });

  const listed = async () =>
    (await ask("GET", "/v1/accounts")).find(({ username }) => username === order.username);
  await ask("POST", `/v1/accounts/${id}/suspend`, { reason: "" });
  expect(await listed()).toMatchObject({ status: "suspended", role: "USER", plan_id: managed.id });
  await ask("POST", `/v1/accounts/${id}/change-password`, { new_password: `${password}!` });
  await ask("POST", `/v1/accounts/${id}/unsuspend`, []);
  await ask("POST", `/v1/accounts/${id}/suspend`, {});
  await ask("DELETE", `/v1/accounts/${id}`);
  expect(await listed()).toBeUndefined();
  await ask("DELETE", `/v1/plans/${managed.id}`);
});

test.each([
  [{ type: "A", name: "shop", content: "192.0.2.1", ttl: 0 }, { ttl: 3600 }],
  [{ type: "MX", name: "@", content: "mx.example.org", ttl: 3600 }, { priority: 10 }],
  [{ type: "MX", name: "@", content: "20 mx.example.org.", ttl: 3600 }, { priority: 20 }],
  [{ type: "SRV", name: "_sip._tcp", content: "5 5060 sip.example.org", priority: 10 }, { priority: 10 }],
  [{ type: "SRV", name: "_sip._tcp", content: "1 5 5060 sip.example.org", ttl: 3600 }, { priority: 1 }],
])("the DNS form sends %j", async (fields, row) => {
  const records = `/v1/dns/zones/${domain.id}/records`;
  expect(await createFindDelete(records, fields, { remove: "/v1/dns/records" })).toMatchObject(row);
});

test("the mail forms", async () => {
  const domain_id = domain.id;
  const list = `/v1/accounts/${account.id}/emails`;
  const mailbox = await createFindDelete(
    "/v1/email-accounts",
    { domain_id, username: "ana", password },
    { list },
  );
  expect(mailbox).toMatchObject({ email: `ana@${domain.domain}`, domain_id, used_quota_mb: 0 });
  for (const source of ["sales", `sales@${domain.domain}`]) {
    const fields = { source, destination: "ana@example.org" };
    const row = await createFindDelete(`/v1/domains/${domain_id}/email-forwarders`, fields, {
      remove: "/v1/email-forwarders",
    });
    expect(row).toMatchObject({ ...fields, source: `sales@${domain.domain}` });
  }
});

test("the FTP and database forms", async () => {
  const home = `/home/${account.username}`;
  const login = { user_id: account.id, ftp_username: "web.master-1", password };
  for (const [fields, home_directory] of [
    [{}, home],
    [{ home_directory: `/${domain.domain}` }, `${home}/${domain.domain}`],
    [{ domain_id: domain.id, directory: "uploads" }, `${home}/uploads`],
  ]) {
    expect(await createFindDelete("/v1/ftp-accounts", { ...login, ...fields })).toMatchObject({
      home_directory,
    });
  }

  for (const home_directory of [`/${(await server.root.domain()).domain}`, `/${domain.domain}/../../root`]) {
    expect((await server.root.post("/v1/ftp-accounts", { ...login, home_directory })).status).toBe(403);
  }

  const user = { domain_id: domain.id, username: unique("Shop_"), password };
  expect(await createFindDelete("/v1/mysql-users", user)).toMatchObject({ username: user.username });
  const database_name = unique("Shop_");
  await call("POST", `/v1/domains/${domain.id}/databases`, {
    database_name,
    database_user: database_name,
    password,
  });
  expect(await call("GET", `/v1/databases?domain_id=${domain.id}`)).toContainEqual(
    expect.objectContaining({ database_name, is_primary: true }),
  );
  await call("DELETE", `/v1/domains/${domain.id}/databases?database_name=${database_name}`);
});

test("the cron, subdomain, redirect and PHP forms", async () => {
  const site = `/v1/domains/${domain.id}`;
  const schedule = { minute: "*/5", hour: "", day_of_month: "*", month: "*", day_of_week: "*" };
  const job = {
    domain_id: domain.id,
    task_name: "",
    command: "php cron.php",
    ...schedule,
    email_on_error: false,
  };
  expect(await createFindDelete("/v1/cron-jobs", job)).toMatchObject({ hour: "*", enabled: true });

  const subdomain = { subdomain_name: "blog", ssl_enabled: true, document_root: "public_html" };
  const made = await createFindDelete(`${site}/subdomains`, subdomain, { remove: "/v1/subdomains" });
  expect(made.document_root).toContain("/blog");

  const redirect = { source_path: "/old", destination_url: "https://example.org/new", redirect_type: "302" };
  expect(await createFindDelete(`${site}/redirects`, redirect, { remove: "/v1/redirects" })).toMatchObject(
    redirect,
  );

  const { memory_limit, max_execution_time, upload_max_filesize, post_max_size } = await call(
    "GET",
    `${site}/php`,
  );
  const settings = {
    php_version: "8.2",
    memory_limit,
    max_execution_time,
    upload_max_filesize,
    post_max_size,
  };
  expect(await call("PATCH", `${site}/php`, settings)).toMatchObject(settings);
  expect(await call("GET", `/v1/ssl/domains/${domain.id}`)).toMatchObject({
    has_ssl: false,
    domain_name: domain.domain,
  });
});

test("the file manager, backups and the sign-on button", async () => {
  const user_id = account.id;
  const [home] = (await call("GET", `/v1/files/accessible-directories?user_id=${user_id}`)).directories;
  const path = `${home}/notlar ş.txt`;
  await call("POST", "/v1/files", { user_id, path: home, name: "notlar ş.txt", type: "file" });
  await call("PUT", "/v1/files/content", { user_id, path, content: "a\r\nb" });
  const query = `user_id=${user_id}&path=${encodeURIComponent(path)}`;
  expect(await call("GET", `/v1/files/content?${query}`)).toMatchObject({ content: "a\r\nb" });
  await call("DELETE", "/v1/files", { user_id, paths: [path], permanent: false });

  const { filename } = await call("POST", "/v1/backups", {
    domain_ids: [domain.id],
    backup_name: "before the move",
  });
  const expected = { filename, status: "completed", domain_names: [domain.domain] };
  await expect.poll(() => call("GET", "/v1/backups"), { timeout: 30_000 }).toMatchObject([expected]);
  await call("POST", `/v1/backups/${filename}/restore`, []);
  await expect
    .poll(async () => (await server.root.delete(`/v1/backups/${filename}`)).status, { timeout: 30_000 })
    .toBe(200);

  expect((await call("POST", `/v1/accounts/${user_id}/sso-login`, [])).url).toMatch(/^https:/);
});
