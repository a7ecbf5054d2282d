// Walks the descriptors, so a new RPC is covered, or fails here until the estate has a row for it.

import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { PATIENTLY, snapshot } from "../../helpers/backups.js";
import { useCloudflare } from "../../helpers/cloudflare-stand-in.js";
import { dump } from "../../helpers/database.js";
import { idFieldsOf, idIn, makeEstate, requestFor } from "../../helpers/estate.js";
import { expectDocumented } from "../../helpers/openapi.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, useReceiver } from "../../helpers/webhook-receiver.js";

const surroundings = { cloudflare: useCloudflare(), receiver: useReceiver() };
const server = useServer({
  flags: () => ({
    ...ALLOW_LOOPBACK,
    cloudflareUrl: surroundings.cloudflare.url,
    accessLogDir: server.dataDir,
  }),
});

const SIGNED = ENDPOINTS.filter(({ signed }) => signed);
const WITH_IDS = SIGNED.filter((endpoint) => idFieldsOf(endpoint).length > 0);

const resellersEstate = async () => makeEstate(await server.root.tenant({ role: "RESELLER" }), surroundings);
const homeOf = ({ account }, environment = "live") => join(server.dataDir, "homes", environment, account.id);

/** The rows that speak of the estate, less those that its own key's use and the measuring of homes change. */
async function rowsOf({ mark, account }) {
  const lines = (await dump(server.databaseUrl)).split("\n");
  return lines.filter(
    (line) =>
      !/^(request_logs|usage_|home_sizes)/.test(line) && (line.includes(mark) || line.includes(account.id)),
  );
}

describe("strangers", () => {
  let victim;

  test.each([
    ["another reseller", () => server.root.tenant({ role: "RESELLER" })],
    ["the owner's own test key", () => victim.api.key({ environment: "test" })],
    ["root's test key", () => server.root.key({ environment: "test" })],
  ])("%s can neither read nor change anything, by any id", { timeout: 120_000 }, async (_, makeKey) => {
    victim ??= await resellersEstate();
    const own = await makeEstate(await makeKey(), surroundings);
    const state = async () => [await rowsOf(victim), snapshot(homeOf(victim)), JSON.stringify(victim.zones)];
    const before = await state();

    for (const endpoint of WITH_IDS) {
      const names = idFieldsOf(endpoint);
      const foreign = names.map((name) => [name, idIn(victim, endpoint, name)]);
      // Each id among the stranger's own, then all of them together.
      for (const others of [...foreign.map((entry) => [entry]), foreign].map(Object.fromEntries)) {
        const reply = await requestFor(own.api, own, endpoint, others);
        const label = `${endpoint.route} with ${Object.keys(others)}: ${reply.bytes}`;
        const isEmptyList = reply.status === 200 && reply.body.total === 0 && !endpoint.write;
        const isKeptFromCloudflare =
          endpoint.category === "CloudFlare" &&
          ([403, 409].includes(reply.status) || reply.body.field === "credential_id");
        expect(reply.status === 404 || isEmptyList || isKeptFromCloudflare, label).toBe(true);
        expect(reply.bytes.toString(), label).not.toContain(victim.mark);
      }
    }

    for (const endpoint of SIGNED.filter(({ write, pathFields }) => !write && pathFields.length === 0)) {
      const noFilter = Object.fromEntries(idFieldsOf(endpoint).map((name) => [name, undefined]));
      const text = (await requestFor(own.api, own, endpoint, noFilter)).bytes.toString();
      for (const secret of [victim.mark, victim.account.id, victim.ids.zone_id])
        expect(text, endpoint.route).not.toContain(secret);
    }
    expect(await state()).toEqual(before);
  });
});

describe("the owner", () => {
  /** These need a certificate authority, a daemon, a service manager or an administrator, and have tests of their own. */
  const NEEDS_MORE = {
    IssueCertificate: 409,
    RenewCertificate: 409,
    GetMailQueueStats: 403,
    RunCronJob: 409,
    StartService: 403,
    StopService: 403,
    RestartService: 403,
    RevealBackupKey: 403,
    UploadBackup: 403,
    ImportBackup: 403,
    GetBackupImport: 404,
  };
  const isFinal = ({ method, rpc }) =>
    method === "DELETE" || /^(Revoke|Rename|Move|Restore|Empty|Suspend)/.test(rpc.name);
  /** What hangs off something goes before it, and these take along what a later request needs. */
  const LAST = [
    "RenameFile",
    "DeleteMailbox",
    "DeleteDomain",
    "DeleteAccount",
    "DeleteCloudflareCredentials",
  ];
  const ALONE = [
    "MoveFiles",
    "DeleteDatabase",
    "DeleteDatabaseUser",
    "DeleteTrashItem",
    "EmptyTrash",
    "RestoreBackup",
    "RevokeCurrentKey",
  ];

  test("succeeds with those same requests, and gets the replies that OpenAPI describes", {
    timeout: 120_000,
  }, async () => {
    const shared = await resellersEstate();
    const rank = (endpoint) =>
      LAST.indexOf(endpoint.rpc.name) +
      Number(endpoint.write) / 4 +
      Number(isFinal(endpoint)) / 4 +
      Number(endpoint.method === "DELETE") / 4;
    for (const endpoint of SIGNED.toSorted((a, b) => rank(a) - rank(b))) {
      const { name } = endpoint.rpc;
      const estate = ALONE.includes(name) ? await resellersEstate() : shared;
      if (name === "IssueSignOnLink") await estate.api.post(`/v1/accounts/${estate.account.id}/unsuspend`);
      const reply = await requestFor(estate.api, estate, endpoint);
      expect(reply.status, `${endpoint.route}: ${reply.bytes}`).toBe(
        NEEDS_MORE[name] ?? endpoint.successStatus,
      );
      expectDocumented(endpoint.method, endpoint.path, reply);
    }
  });
});

test("deleting an account leaves nothing but its audit trail", async () => {
  const estate = await resellersEstate();
  const { api, account } = estate;
  const itsKey = await api.key({ user_id: account.id });
  const itsTestKey = await api.key({ user_id: account.id, environment: "test" });
  await itsKey.create("/v1/webhooks", { url: estate.hookUrl, events: ["*"] });
  await itsKey.put("/v1/cloudflare/credentials", { api_token: estate.token });
  await itsKey.post("/v1/files", { name: "once" }, { headers: { "idempotency-key": "once" } });
  await itsTestKey.domain();
  await api.post(`/v1/accounts/${account.id}/sso-login`);
  const archives = () => readdirSync(join(server.dataDir, "backups/live"));
  expect([existsSync(homeOf(estate)), existsSync(homeOf(estate, "test"))]).toEqual([true, true]);
  expect(archives()).toContain(estate.ids.backups);

  expect((await api.delete(`/v1/accounts/${account.id}`)).status).toBe(200);
  const traces = [account.id, estate.ids.domain_id, `${estate.mark}.com`, itsKey.id, itsTestKey.id];
  const left = async () =>
    (await dump(server.databaseUrl))
      .split("\n")
      .filter(
        (line) =>
          !line.startsWith("audit_events") &&
          !line.includes(api.id) &&
          traces.some((id) => line.includes(id)),
      );
  await expect.poll(left, PATIENTLY).toEqual([]);
  expect([existsSync(homeOf(estate)), existsSync(homeOf(estate, "test"))]).toEqual([false, false]);
  expect(archives()).not.toContain(estate.ids.backups);
});
