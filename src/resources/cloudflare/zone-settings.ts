import type { CloudflareSetting } from "../../../gen/records.js";
import type { Reader } from "../../core/tenancy/reader.js";
import type { Api } from "./api.js";

const UNDER_ATTACK = "under_attack";
const USUAL_LEVEL = "medium";

interface Setting {
  readonly value: unknown;
}

export async function readSetting(api: Api, zone_id: string, setting: string): Promise<string> {
  return String((await api.ask<Setting>("GET", `/zones/${zone_id}/settings/${setting}`)).value);
}

export async function writeSetting(
  api: Api,
  zone_id: string,
  setting: string,
  value: string,
): Promise<CloudflareSetting> {
  const written = await api.ask<Setting>("PATCH", `/zones/${zone_id}/settings/${setting}`, { value });
  return { zone_id, setting, value: String(written.value) };
}

export async function writeSwitch(
  api: Api,
  zone_id: string,
  setting: string,
  enabled: boolean,
): Promise<CloudflareSetting> {
  const written = await writeSetting(api, zone_id, setting, enabled ? "on" : "off");
  return { ...written, enabled: written.value === "on" };
}

/** At Cloudflare the mode is a security level, so the level that it replaces is kept here. */
export async function writeUnderAttack(
  api: Api,
  reader: Reader,
  zone_id: string,
  enabled: boolean,
): Promise<CloudflareSetting> {
  const setting = "security_level";
  const level = await readSetting(api, zone_id, setting);
  if (enabled === (level === UNDER_ATTACK)) return { zone_id, setting, value: level, enabled };

  // Unfiltered: rows are keyed by the caller's own account. The level is kept first, so a crash cannot lose it.
  const db = reader.unfiltered;
  const own = { user_id: reader.caller.account.id, zone_id };
  if (enabled) {
    await db
      .insertInto("cloudflare_security_levels")
      .values({ ...own, level })
      .onConflict((conflict) => conflict.columns(["user_id", "zone_id"]).doUpdateSet({ level }))
      .execute();
    return { ...(await writeSetting(api, zone_id, setting, UNDER_ATTACK)), enabled };
  }
  const kept = await db
    .selectFrom("cloudflare_security_levels")
    .select("level")
    .where((where) => where.and(own))
    .executeTakeFirst();
  const written = await writeSetting(api, zone_id, setting, kept?.level ?? USUAL_LEVEL);
  await db
    .deleteFrom("cloudflare_security_levels")
    .where((where) => where.and(own))
    .execute();
  return { ...written, enabled };
}
