import { ignoring } from "../../homes/disk/folder.js";
import { parseEnvFile } from "../../support/env-file.js";
import { readTextFile } from "../../support/private-file.js";
import { type Flags, readDeclared } from "../../support/read-settings.js";
import { hostOf } from "../machine/layout.js";
import { READ_BY_HOST } from "../machine/settings.js";

/** The variables that systemd gives the server, for a command that is run by hand. Its own win. */
export async function storedVariables(flags: Flags): Promise<NodeJS.ProcessEnv> {
  const file = hostOf(readDeclared(READ_BY_HOST, flags, process.env)).path("/etc/panelgate/panelgate.env");
  const stored = await readTextFile(file).catch(ignoring("ENOENT", "EACCES"));
  return { ...parseEnvFile(stored ?? ""), ...process.env };
}
