import type { CloudflareSetting } from "../../../gen/records.js";
import type { Reader } from "../../core/tenancy/reader.js";
import type { Sdk } from "./sdk.js";

const UNDER_ATTACK = "under_attack";
const USUAL_LEVEL = "medium";

const textOf = (setting: object): string => String((setting as { value?: unknown }).value);

export async function readSetting(sdk: Sdk, zone_id: string, setting: string): Promise<string> {
  return textOf(await sdk.zones.settings.get(setting, { zone_id }));
}

export async function writeSetting(
  sdk: Sdk,
  zone_id: string,
  setting: string,
  value: string,
): Promise<CloudflareSetting> {
  return { zone_id, setting, value: textOf(await sdk.zones.settings.edit(setting, { zone_id, value })) };
}

export async function writeSwitch(
  sdk: Sdk,
  zone_id: string,
  setting: string,
  enabled: boolean,
): Promise<CloudflareSetting> {
  const written = await writeSetting(sdk, zone_id, setting, enabled ? "on" : "off");
  return { ...written, enabled: written.value === "on" };
}

/** At Cloudflare the mode is a security level, so the level that it replaces is kept here. */
export async function writeUnderAttack(
  sdk: Sdk,
  reader: Reader,
  zone_id: string,
  enabled: boolean,
): Promise<CloudflareSetting> {
  const setting = "security_level";
  const level = await readSetting(sdk, zone_id, setting);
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
    return { ...(await writeSetting(sdk, zone_id, setting, UNDER_ATTACK)), enabled };
  }
  const kept = await db
    .selectFrom("cloudflare_security_levels")
    .select("level")
    .where((where) => where.and(own))
    .executeTakeFirst();
  const written = await writeSetting(sdk, zone_id, setting, kept?.level ?? USUAL_LEVEL);
  await db
    .deleteFrom("cloudflare_security_levels")
    .where((where) => where.and(own))
    .execute();
  return { ...written, enabled };
}
