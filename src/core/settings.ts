import { defaultDataDir } from "../support/data-dir.js";
import { path, type Setting, text, url, withDefault } from "../support/setting-types.js";
import { readDatabaseUrl } from "./db/url.js";

const anyDatabaseUrl = url(["postgres", "postgresql"], "PostgreSQL 15 or later (default: an embedded one)");

const databaseUrl: Setting<string | undefined> = {
  ...anyDatabaseUrl,
  read(given) {
    const text = anyDatabaseUrl.read(given);
    if (text) readDatabaseUrl(text);
    return text;
  },
};

export const coreSettings = {
  dataDir: withDefault(path("the folder for the embedded database, keys and files"), defaultDataDir()),
  databaseUrl,
  masterKey: text(
    "base64",
    "the 32 bytes that encrypt secrets, or new,old for a rotation (default: master.key in the data folder)",
  ),
};
