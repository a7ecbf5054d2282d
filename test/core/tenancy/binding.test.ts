// Walks the descriptors, so a new RPC is closed to bound keys, or fails here until it is listed and keeps within.

import { describe, expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { refused } from "../../helpers/api.js";
import { backUp } from "../../helpers/backups.js";
import { useCloudflare } from "../../helpers/cloudflare-stand-in.js";
import { dump } from "../../helpers/database.js";
import { idFieldsOf, idIn, makeEstate, requestFor } from "../../helpers/estate.js";
import { expectDocumented } from "../../helpers/openapi.js";
import { PROTOCOLS } from "../../helpers/rpc-wire.js";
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
const OPEN = SIGNED.filter(({ rule }) => rule.boundKeys);
const CLOSED = SIGNED.filter(({ rule }) => !rule.boundKeys);

/** Before adding one, make sure that it runs no code, reaches no files, and reads nothing unfiltered. */
const EXPECTED = `
  CreateBackup ListBackups GetBackup DeleteBackup GetAccountBandwidth GetDomainBandwidth GetBandwidthSummary
  CreateDatabase ListDatabases DeleteDatabase
  CreateDatabaseUser ListDatabaseUsers DeleteDatabaseUser ChangeDatabaseUserPassword
  CreateMysqlUser ListMysqlUsers DeleteMysqlUser ChangeMysqlUserPassword
  GetDnsZone ListDnsRecords CreateDnsRecord UpdateDnsRecord DeleteDnsRecord ExportDnsZone ImportDnsZone
  ListDomains GetDomain UpdateDomain SuspendDomain UnsuspendDomain
  CreateMailbox ListMailboxes GetMailbox UpdateMailbox DeleteMailbox ChangeMailboxPassword
  CreateEmailForwarder ListEmailForwarders DeleteEmailForwarder
  CreateAutoresponder ListAutoresponders DeleteAutoresponder
  GetEmailDeliverability GetDkim EnableDkim DisableDkim GetSpf UpdateSpf
  GetCurrentKey GetRateLimit GetScopes RevokeCurrentKey
  CreateKey ListKeys GetKey UpdateKey RegenerateKey RevokeKey DeleteKey
  GetPhpSettings UpdatePhpSettings ListPhpVersions CreateRedirect ListRedirects DeleteRedirect
  GetCertificate IssueCertificate RenewCertificate UploadCertificate CreateSubdomain ListSubdomains DeleteSubdomain
  ListRequestLogs GetAnalytics ListUnusedScopes ListAuditEvents
  CreateWebhook ListWebhooks GetWebhook UpdateWebhook DeleteWebhook TestWebhook
  RegenerateWebhook ResendWebhookDelivery GetAccessLog GetErrorLog
  GetSubdomain UpdateSubdomain GetDatabaseUser GetMysqlUser UpdateMysqlUser
  ListWebhookDeliveries ListWebhookEventTypes`;

test("only these RPCs are open to a bound key", () => {
  expect(OPEN.map(({ rpc }) => rpc.name).sort()).toEqual(EXPECTED.trim().split(/\s+/).sort());
});

test.each(Object.entries(PROTOCOLS))("every other RPC refuses it over %s", async (_, call) => {
  const key = await server.root.key({ domain_ids: [(await server.root.domain()).id] });
  for (const endpoint of CLOSED)
    expect(await call(server, endpoint, key.sign), endpoint.route).toBe("OUTSIDE_BINDING");
});

/** An estate as a key that is bound to its domain has it, with a key and a webhook that it made. */
async function bind(estate, terms = {}) {
  const binding = { domain_ids: estate.ids.domain_ids, ...terms };
  const api = await estate.api.key(binding);
  const child = await api.key({ ...binding, user_id: estate.account.id });
  const webhook = await api.create("/v1/webhooks", { url: estate.hookUrl, events: ["*"] });
  const delivery_id = (await api.post(`/v1/webhooks/${webhook.id}/test`)).data.id;
  const own = { "api-keys": child.id, key_id: child.id, webhooks: webhook.id, actor_key_id: api.id };
  return { ...estate, api, ids: { ...estate.ids, ...own, delivery_id } };
}

describe.each([
  ["a reseller's key", () => server.root.tenant({ role: "RESELLER" }), {}],
  ["root's key with dns_records", () => server.root.key(), { dns_records: [{ name: "@", type: "TXT" }] }],
])("%s that is bound to one domain", (_, makeOwner, terms) => {
  let own;
  let other;

  async function prepare() {
    if (own) return;
    const owner = await makeOwner();
    own = await bind(await makeEstate(owner, surroundings), terms);
    // The second domain is the same customer's, so that only the binding keeps the key from it.
    other = await makeEstate(owner, surroundings, own.account);
    const both = await backUp(owner, { id: own.ids.domain_id }, { id: other.ids.domain_id });
    const stranger = await owner.account();
    Object.assign(other.ids, { accounts: stranger.id, user_id: stranger.id, backups: both.filename });
  }

  const rowsOfOther = async () =>
    (await dump(server.databaseUrl))
      .split("\n")
      .filter((line) => !/^(request_logs|usage_)/.test(line))
      .filter((line) => line.includes(other.mark) || line.includes(other.ids.domain_id));

  test("can neither read nor change its owner's other domain, by any id", { timeout: 120_000 }, async () => {
    await prepare();
    const before = await rowsOfOther();
    for (const endpoint of OPEN) {
      // One key made both domains.
      const names = idFieldsOf(endpoint).filter((name) => name !== "actor_key_id");
      const foreign = names.map((name) => [name, idIn(other, endpoint, name)]);
      if (foreign.length === 0) continue;
      for (const others of [...foreign.map((entry) => [entry]), foreign].map(Object.fromEntries)) {
        const reply = await requestFor(own.api, own, endpoint, others);
        const label = `${endpoint.route} with ${Object.keys(others)}: ${reply.bytes}`;
        const isEmptyList = reply.status === 200 && reply.body.total === 0 && !endpoint.write;
        const isWiderKey = reply.reason === "ESCALATION_REFUSED" && "domain_ids" in others;
        expect(reply.status === 404 || isEmptyList || isWiderKey, label).toBe(true);
        expect(reply.bytes.toString(), label).not.toContain(other.mark);
      }
    }
    expect(await rowsOfOther()).toEqual(before);
  });

  test("finds no trace of it in any list, and each total is the list's own", {
    timeout: 120_000,
  }, async () => {
    await prepare();
    for (const endpoint of OPEN.filter(({ write }) => !write)) {
      const filters = idFieldsOf(endpoint).filter((name) => !endpoint.path.includes(`{${name}}`));
      const noFilter = Object.fromEntries(filters.map((name) => [name, undefined]));
      const whole = await requestFor(own.api, own, endpoint, { ...noFilter, limit: 1000 });
      expect(whole.status, endpoint.route).toBe(200);
      for (const secret of [other.mark, other.ids.domain_id, other.ids.backups, other.ids.webhooks])
        expect(whole.bytes.toString(), endpoint.route).not.toContain(secret);
      if (!Array.isArray(whole.data)) continue;
      const page = await requestFor(own.api, own, endpoint, { ...noFilter, limit: 1 });
      expect([whole.body.total, page.body.total], endpoint.route).toEqual([
        whole.data.length,
        whole.data.length,
      ]);
    }
  });
});

test("a bound key succeeds with every open RPC within its domain", { timeout: 120_000 }, async () => {
  const fresh = async () =>
    bind(await makeEstate(await server.root.tenant({ role: "RESELLER" }), surroundings));
  const shared = await fresh();
  const rank = ({ method, write, rpc }) =>
    ["DeleteDatabase", "RevokeCurrentKey"].indexOf(rpc.name) * 4 +
    Number(write) +
    Number(method === "DELETE") * 2 +
    Number(/^(Revoke|Suspend)/.test(rpc.name));
  for (const endpoint of OPEN.toSorted((a, b) => rank(a) - rank(b))) {
    const { name } = endpoint.rpc;
    const estate = name === "DeleteDatabaseUser" ? await fresh() : shared;
    const reply = await requestFor(estate.api, estate, endpoint);
    // These two need a certificate authority.
    const expected = /^(Issue|Renew)Certificate$/.test(name)
      ? refused(409, "CONFLICT")
      : { status: endpoint.successStatus };
    expect(reply, `${endpoint.route}: ${reply.bytes}`).toMatchObject(expected);
    expectDocumented(endpoint.method, endpoint.path, reply);
  }
});
