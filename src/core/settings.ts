import { defaultDataDir } from "../support/data-dir.js";
import { path, text, url, withDefault } from "../support/setting-types.js";

export const coreSettings = {
  dataDir: withDefault(path("the folder for the embedded database, keys and files"), defaultDataDir()),
  databaseUrl: url(["postgres", "postgresql"], "PostgreSQL 15 or later (default: an embedded one)"),
  masterKey: text(
    "base64",
    "the 32 bytes that encrypt secrets, or new,old for a rotation (default: master.key in the data folder)",
  ),
};
