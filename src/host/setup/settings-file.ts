import { type Flags, readSettings, type Settings } from "../../app/settings.js";
import { ignoring } from "../../homes/disk/folder.js";
import { parseEnvFile } from "../../support/env-file.js";
import { readTextFile } from "../../support/private-file.js";
import { hostOf } from "../machine/layout.js";

/** The settings that systemd gives the server, for a command that is run by hand. Flags and variables win. */
export async function hostSettingsFrom(flags: Flags): Promise<Settings> {
  const file = hostOf(readSettings(flags, process.env)).path("/etc/panelgate/panelgate.env");
  const stored = await readTextFile(file).catch(ignoring("ENOENT", "EACCES"));
  return readSettings(flags, { ...parseEnvFile(stored ?? ""), ...process.env });
}
