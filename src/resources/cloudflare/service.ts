import type { CloudflarePurge } from "../../../gen/records.js";
import { invalidField } from "../../contract/api-error.js";
import type { Vault } from "../../core/secrets/vault.js";
import { accounts } from "../../core/tenancy/accounts.js";
import type { Subject } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import type { Committed, Tenant } from "../../core/tenancy/tenant.js";
import { ownCredentials, ownToken, storeToken } from "./credentials.js";
import { allPages } from "./pages.js";
import { recordParams, showRecord, timeOf } from "./records.js";
import type { Sdk, SdkParts } from "./sdk.js";
import { CACHE, credentials, RECORD, SETTING } from "./store.js";
import { readSetting, writeSetting, writeSwitch, writeUnderAttack } from "./zone-settings.js";

interface Parts extends SdkParts {
  readonly vault: Vault;
  readonly events: Events;
}

function checkPurge({ purge_everything, files }: CloudflarePurge): void {
  if (purge_everything === files.length > 0)
    throw invalidField("files", "or purge_everything must be given, and not both");
  const index = files.findIndex((file) => !/^https?:\/\//i.test(file) || !URL.canParse(file));
  if (index >= 0)
    throw invalidField(`files[${index}]`, "must be a whole URL, such as https://example.com/a.css");
}

export function cloudflareService(parts: Parts): Handlers<"CloudflareService"> {
  const { vault, events } = parts;
  events.on(accounts, "deleted", ({ row }, change) => change.deleteAll(credentials, { user_id: row.id }));

  async function call<Result>(tenant: Tenant, work: (sdk: Sdk) => Promise<Result>): Promise<Result> {
    const token = await ownToken(tenant, vault);
    const { withSdk } = await import("./sdk.js");
    return withSdk(parts, token, work);
  }

  /** Changes something at Cloudflare and then announces it, so that no transaction waits for the network. */
  async function write<Result extends { zone_id: string }>(
    tenant: Tenant,
    subject: Subject,
    verb: string,
    work: (sdk: Sdk) => Promise<Result>,
  ): Promise<Committed<Result>> {
    const result = await call(tenant, work);
    return tenant.change(async (change) => {
      await change.announce(subject, verb, {
        id: result.zone_id,
        ...result,
        user_id: change.caller.account.id,
      });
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
      const zones = await call(tenant, async (sdk) => allPages(await sdk.zones.list({ per_page: 50 })));
      const rows = zones.map(({ id, name, status = "", paused = false, name_servers = [], created_on }) => {
        return { id, name, status, paused, name_servers, created_at: timeOf(created_on) };
      });
      return pageOf(rows, request);
    },

    getCloudflareSettings: ({ zone_id }, tenant) =>
      call(tenant, async (sdk) => {
        const read = (setting: string): Promise<string> => readSetting(sdk, zone_id, setting);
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
      call(tenant, async (sdk) => {
        const records = await allPages(await sdk.dns.records.list({ zone_id, per_page: 1000 }));
        const rows = records.map((record) => showRecord(zone_id, record));
        return pageOf(rows, paging);
      }),

    createCloudflareRecord: (request, tenant) =>
      write(tenant, RECORD, "created", async (sdk) =>
        showRecord(request.zone_id, await sdk.dns.records.create(recordParams(request))),
      ),

    // Cloudflare's own PUT would erase the record's comment and tags, which callers cannot send here.
    updateCloudflareRecord: ({ record_id, ...request }, tenant) =>
      write(tenant, RECORD, "updated", async (sdk) =>
        showRecord(request.zone_id, await sdk.dns.records.edit(record_id, recordParams(request))),
      ),

    deleteCloudflareRecord: ({ zone_id, record_id }, tenant) =>
      write(tenant, RECORD, "deleted", async (sdk) => {
        // Read first, so that the event and the audit log say what was removed.
        const record = await sdk.dns.records.get(record_id, { zone_id });
        await sdk.dns.records.delete(record_id, { zone_id });
        return showRecord(zone_id, record);
      }),

    purgeCloudflareCache: (request, tenant) =>
      write(tenant, CACHE, "purged", async (sdk) => {
        checkPurge(request);
        const { zone_id, purge_everything, files } = request;
        await sdk.cache.purge(
          purge_everything ? { zone_id, purge_everything } : { zone_id, files: [...files] },
        );
        return request;
      }),

    setCloudflareDevMode: ({ zone_id, enabled }, tenant) =>
      write(tenant, SETTING, "updated", (sdk) => writeSwitch(sdk, zone_id, "development_mode", enabled)),

    setCloudflareUnderAttack: ({ zone_id, enabled }, tenant) =>
      write(tenant, SETTING, "updated", (sdk) => writeUnderAttack(sdk, tenant, zone_id, enabled)),

    setCloudflareHttpsRedirect: ({ zone_id, enabled }, tenant) =>
      write(tenant, SETTING, "updated", (sdk) => writeSwitch(sdk, zone_id, "always_use_https", enabled)),

    setCloudflareSslMode: ({ zone_id, mode }, tenant) =>
      write(tenant, SETTING, "updated", (sdk) => writeSetting(sdk, zone_id, "ssl", mode)),
  };
}
