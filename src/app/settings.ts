import { clusterSettings } from "../access/cluster/settings.js";
import { hostSettings, withHostDefaults } from "../host/machine/settings.js";
import { backupsSettings } from "../resources/backups/settings.js";
import { bandwidthSettings } from "../resources/bandwidth/settings.js";
import { cloudflareSettings } from "../resources/cloudflare/settings.js";
import { dnsSettings } from "../resources/dns/settings.js";
import { filesSettings } from "../resources/files/settings.js";
import { quotaSettings } from "../resources/license/settings.js";
import { phpSettings } from "../resources/php/settings.js";
import { servicesSettings } from "../resources/server/settings.js";
import { sslSettings } from "../resources/ssl/settings.js";
import { webhookSettings } from "../resources/webhooks/settings.js";
import { parseRange } from "../support/addresses.js";
import { defaultDataDir } from "../support/data-dir.js";
import { messageOf, OperatorError } from "../support/errors.js";
import {
  integer,
  list,
  path,
  type Setting,
  text,
  toggle,
  url,
  withDefault,
} from "../support/setting-types.js";

export const SETTINGS = {
  dataDir: withDefault(path("the folder for the embedded database, keys and files"), defaultDataDir()),
  host: withDefault(text("address", "the address to listen on"), "127.0.0.1"),
  port: integer("the port for all protocols; 0 takes a free one", { min: 0, max: 65535, fallback: 3002 }),
  publicUrl: url(
    ["https", "http"],
    "the address in links to the console (default: the one that the caller used)",
  ),
  databaseUrl: url(["postgres", "postgresql"], "PostgreSQL 15 or later (default: an embedded one)"),
  masterKey: text(
    "base64",
    "the 32 bytes that encrypt secrets, or new,old for a rotation (default: master.key in the data folder)",
  ),
  tlsCert: path("the certificate and its chain, in PEM (default: self-signed)"),
  tlsKey: path("the certificate's private key, in PEM"),
  plaintext: toggle("serve HTTP/1.1 and h2c without TLS, behind a proxy that ends TLS"),
  trustedProxies: list(
    "the proxies whose X-Forwarded-For counts",
    "IP addresses and CIDR ranges",
    parseRange,
  ),
  logRetentionDays: integer("how long request logs are kept", { min: 1, max: 3650, fallback: 30 }),
  metricsPort: integer("the loopback port for Prometheus's /metrics; 0 for none", {
    min: 0,
    max: 65535,
    fallback: 0,
  }),
  ...clusterSettings,
  ...dnsSettings,
  ...phpSettings,
  ...filesSettings,
  ...backupsSettings,
  ...webhookSettings,
  ...cloudflareSettings,
  ...servicesSettings,
  ...sslSettings,
  ...bandwidthSettings,
  ...quotaSettings,
  ...hostSettings,
} satisfies Record<string, Setting<unknown>>;

export type SettingName = keyof typeof SETTINGS;
export type Settings = { readonly [Name in SettingName]: ReturnType<(typeof SETTINGS)[Name]["read"]> };
export type Flags = Partial<Record<SettingName, string | boolean>>;

export const flagOf = (name: string): string => `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
export const variableOf = (name: string): string =>
  `PANELGATE_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;

function readSetting(name: SettingName, flags: Flags, env: NodeJS.ProcessEnv): unknown {
  const given = String(flags[name] ?? env[variableOf(name)] ?? "").trim();
  try {
    return SETTINGS[name].read(given || undefined);
  } catch (error) {
    throw new OperatorError(`${flagOf(name)} (${variableOf(name)}) must be ${messageOf(error)}.`);
  }
}

/** A flag wins over its variable. Everything is checked here, once. */
export function readSettings(flags: Flags, env: NodeJS.ProcessEnv): Settings {
  const names = Object.keys(SETTINGS) as SettingName[];
  const settings = Object.fromEntries(names.map((name) => [name, readSetting(name, flags, env)])) as Settings;
  if (!settings.tlsCert !== !settings.tlsKey)
    throw new OperatorError("--tls-cert and --tls-key must be given together.");
  if (settings.plaintext && settings.tlsCert)
    throw new OperatorError("--plaintext and --tls-cert exclude each other.");
  if (settings.workers > 1 && !settings.redisUrl)
    throw new OperatorError(
      "--workers needs --redis-url (PANELGATE_REDIS_URL): workers share their limits there.",
    );
  return withHostDefaults(settings);
}
