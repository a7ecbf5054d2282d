import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { unique } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";

const server = useServer({
  flags: {
    services: "web",
    maxAccounts: "6",
    maxDomains: "7",
    maxSubdomains: "3",
    maxEmailAccounts: "2",
    maxDatabases: "1",
    maxFtpAccounts: "0",
  },
});

const quota = async (name, api = server.root) =>
  (await api.get("/v1/license/quotas")).data.find((row) => row.name === name);

test("the licence is the package's", async () => {
  const { license, version } = JSON.parse(readFileSync("package.json", "utf8"));
  expect((await server.root.get("/v1/license/status")).data).toEqual({
    status: "active",
    valid: true,
    license,
    version,
    expires_at: null,
  });
  expect((await server.root.get("/v1/license/plan")).data).toMatchObject({ slug: "open-source", license });
});

test("features are the back ends that are configured, and a test key has none", async () => {
  const enabled = async (api) => (await api.get("/v1/license/features")).data.filter((row) => row.enabled);
  expect(await enabled(server.root)).toMatchObject([{ name: "services", setting: "--services" }]);
  expect(await enabled(await server.root.key({ environment: "test" }))).toEqual([]);
});

test("each quota holds under 20 concurrent creates in different accounts", async () => {
  const homes = [];
  for (let count = 0; count < 4; count++)
    homes.push(await server.root.domain({ user_id: (await server.root.account()).id }));
  const password = "correct horse";
  const creates = {
    accounts: [6, 4, (_, username) => ["/v1/accounts", { username, email: `${username}@a.com`, password }]],
    domains: [7, 4, ({ user_id }, name) => ["/v1/domains", { name: `${name}.com`, user_id }]],
    subdomains: [3, 0, ({ id }, name) => [`/v1/domains/${id}/subdomains`, { name }]],
    email_accounts: [
      2,
      0,
      ({ id }, username) => ["/v1/email-accounts", { domain_id: id, username, password }],
    ],
    databases: [
      1,
      0,
      ({ id }, name) => [
        `/v1/domains/${id}/databases`,
        { database_name: name, database_user: name, password },
      ],
    ],
    ftp_accounts: [0, 0, ({ user_id }, username) => ["/v1/ftp-accounts", { user_id, username, password }]],
  };
  for (const [name, [limit, before, request]] of Object.entries(creates)) {
    const replies = await Promise.all(
      Array.from({ length: 20 }, (_, index) => server.root.post(...request(homes[index % 4], unique("n")))),
    );
    const refusals = replies
      .filter(({ status }) => status !== 201)
      .map(({ status, body }) => [status, body.error]);
    expect(refusals, name).toEqual(Array(20 - limit + before).fill([403, "Server limit reached"]));
    expect(await quota(name)).toMatchObject({ limit, used: limit });
  }

  const tester = await server.root.key({ environment: "test" });
  await tester.domain();
  expect(await quota("domains", tester)).toEqual({
    name: "domains",
    limit: 7,
    used: 1,
    setting: "--max-domains",
  });
  await server.root.delete(`/v1/domains/${homes[0].id}`);
  await server.root.domain();
});
