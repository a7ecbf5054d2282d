import type { CloudflarePurge } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import type { Core } from "../../core/module.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Change, Subject } from "../../core/tenancy/change.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import type { Committed, Tenant } from "../../core/tenancy/tenant.js";
import { type Api, type ApiParts, openApi } from "./api.js";
import { ownCredentials, ownToken, storeToken } from "./credentials.js";
import { type DnsRecord, recordParams, recordsOf, replaceRecord, showRecord, timeOf } from "./records.js";
import { CACHE, credentials, RECORD, SETTING } from "./store.js";
import { readSetting, writeSetting, writeSwitch, writeUnderAttack } from "./zone-settings.js";

type Parts = ApiParts & Pick<Core, "vault" | "events">;

interface Zone {
  readonly id: string;
  readonly name: string;
  readonly status?: string;
  readonly paused?: boolean;
  readonly name_servers?: string[];
  readonly created_on?: string;
}

function checkPurge({ purge_everything, files }: CloudflarePurge): void {
  if (purge_everything === files.length > 0)
    throw invalidField("files", "or purge_everything must be given, and not both");
  const index = files.findIndex((file) => !/^https?:\/\//i.test(file) || !URL.canParse(file));
  if (index >= 0)
    throw invalidField(`files[${index}]`, "must be a whole URL, such as https://example.com/a.css");
}

const owned = ({ caller }: Change, thing: { zone_id: string }): { id: string; user_id: string } => ({
  id: thing.zone_id,
  ...thing,
  user_id: caller.account.id,
});

export function cloudflareService(parts: Parts): Handlers<"CloudflareService"> {
  const { vault, events } = parts;
  events.on(accounts, "deleted", ({ row }, change) => change.deleteAll(credentials, { user_id: row.id }));

  async function call<Result>(tenant: Tenant, work: (api: Api) => Promise<Result>): Promise<Result> {
    return work(openApi(parts, await ownToken(tenant, vault)));
  }

  /** Changes something at Cloudflare and then announces it, so that no transaction waits for the network. */
  async function write<Result extends { zone_id: string }>(
    tenant: Tenant,
    subject: Subject,
    verb: string,
    work: (api: Api) => Promise<Result>,
  ): Promise<Committed<Result>> {
    tenant.mustFinish();
    const result = await call(tenant, work);
    return tenant.change(async (change) => {
      await change.announce(subject, verb, owned(change, result));
      return result;
    });
  }

  return {
    setCloudflareCredentials: ({ api_token }, tenant) =>
      tenant.change((change) => storeToken(change, vault, api_token)),

    getCloudflareCredentials: (_, tenant) => ownCredentials(tenant),

    deleteCloudflareCredentials: (_, tenant) =>
      tenant.change(async (change) => change.delete(credentials, (await ownCredentials(change)).id)),

    async listCloudflareZones(request, tenant) {
      if (request.credential_id && request.credential_id.toLowerCase() !== (await ownCredentials(tenant)).id)
        throw invalidField("credential_id", "must be the id of the stored token, or be left out");
      const zones = await call(tenant, (api) => api.list<Zone>("/zones", 50));
      const rows = zones.map(({ id, name, status = "", paused = false, name_servers = [], created_on }) => {
        return { id, name, status, paused, name_servers, created_at: timeOf(created_on) };
      });
      return pageOf(rows, request);
    },

    getCloudflareSettings: ({ zone_id }, tenant) =>
      call(tenant, async (api) => {
        const read = (setting: string): Promise<string> => readSetting(api, zone_id, setting);
        const [security_level, ssl_mode, https, development] = await Promise.all([
          read("security_level"),
          read("ssl"),
          read("always_use_https"),
          read("development_mode"),
        ]);
        return {
          security_level,
          ssl_mode,
          always_use_https: https === "on",
          development_mode: development === "on",
        };
      }),

    listCloudflareRecords: ({ zone_id, ...paging }, tenant) =>
      call(tenant, async (api) => {
        const records = await api.list<DnsRecord>(recordsOf(zone_id), 1000);
        const rows = records.map((record) => showRecord(zone_id, record));
        return pageOf(rows, paging);
      }),

    createCloudflareRecord: (request, tenant) =>
      write(tenant, RECORD, "created", async (api) =>
        showRecord(request.zone_id, await api.ask("POST", recordsOf(request.zone_id), recordParams(request))),
      ),

    async updateCloudflareRecord({ record_id, ...request }, tenant) {
      tenant.mustFinish();
      const [before, after] = await call(tenant, (api) => replaceRecord(api, record_id, request));
      return tenant.change(async (change) => {
        const announce = (verb: string, record: DnsRecord): Promise<void> =>
          change.announce(RECORD, verb, owned(change, showRecord(request.zone_id, record)));
        const isNew = after.id !== before.id;
        if (isNew) await announce("deleted", before);
        await announce(isNew ? "created" : "updated", after);
        return showRecord(request.zone_id, after);
      });
    },

    deleteCloudflareRecord: ({ zone_id, record_id }, tenant) =>
      write(tenant, RECORD, "deleted", async (api) => {
        // Read first, so that the event and the audit log say what was removed.
        const record = await api.ask<DnsRecord>("GET", `${recordsOf(zone_id)}/${record_id}`);
        await api.ask("DELETE", `${recordsOf(zone_id)}/${record_id}`);
        return showRecord(zone_id, record);
      }),

    purgeCloudflareCache: (request, tenant) =>
      write(tenant, CACHE, "purged", async (api) => {
        checkPurge(request);
        const { zone_id, purge_everything, files } = request;
        await api.ask(
          "POST",
          `/zones/${zone_id}/purge_cache`,
          purge_everything ? { purge_everything } : { files },
        );
        return request;
      }),

    setCloudflareDevMode: ({ zone_id, enabled }, tenant) =>
      write(tenant, SETTING, "updated", (api) => writeSwitch(api, zone_id, "development_mode", enabled)),

    setCloudflareUnderAttack: ({ zone_id, enabled }, tenant) =>
      write(tenant, SETTING, "updated", (api) => writeUnderAttack(api, tenant, zone_id, enabled)),

    setCloudflareHttpsRedirect: ({ zone_id, enabled }, tenant) =>
      write(tenant, SETTING, "updated", (api) => writeSwitch(api, zone_id, "always_use_https", enabled)),

    setCloudflareSslMode: ({ zone_id, mode }, tenant) =>
      write(tenant, SETTING, "updated", (api) => writeSetting(api, zone_id, "ssl", mode)),
  };
}
