import type { Command } from "commander";
import type { Settings } from "../app/settings.js";
import { coreSettings } from "../core/settings.js";
import { hostSettings, READ_BY_HOST, withHostDefaults } from "../host/machine/settings.js";
import { type Flags, flagOf, readDeclared, variableOf } from "../support/read-settings.js";
import type { Manifest } from "./manifest.js";

/** What it takes to find an installation, and to name its server. */
const INSTALLATION: readonly (keyof Settings)[] = [
  "dataDir",
  "databaseUrl",
  "host",
  "port",
  "publicUrl",
  "tlsCert",
  "tlsKey",
  "plaintext",
];
const HOSTING = ["dataDir", "databaseUrl", ...Object.keys(hostSettings)];
const STORES: readonly (keyof Settings)[] = ["dataDir", "databaseUrl", "backupDir", "hostRoot"];

const storedSettingsFrom = async (flags: Flags): Promise<Settings> =>
  (await import("../app/settings.js")).readSettings(flags, await storedVariables(flags));
const storedVariables = async (flags: Flags): Promise<NodeJS.ProcessEnv> =>
  (await import("../host/setup/settings-file.js")).storedVariables(flags);

/** The commands that work on the installation itself. The server's code is loaded only when one runs. */
export function addLocalCommands(program: Command, others: Manifest["settings"]): void {
  const settings: Manifest["settings"] = { ...coreSettings, ...others };

  function withSettings(command: Command, names: readonly string[]): Command {
    for (const name of names) {
      const { takes, help } = settings[name] ?? {};
      command.option(takes ? `${flagOf(name)} <${takes}>` : flagOf(name), help);
    }
    const note = `Each setting has a variable: ${flagOf("dataDir")} is ${variableOf("dataDir")}. Use those for secrets.`;
    return command.addHelpText("after", `\n${note}`);
  }
  const local = (usage: string, description: string, names: readonly string[] = INSTALLATION): Command =>
    withSettings(program.command(usage).description(description), names);

  local("serve", "Runs the server.", Object.keys(settings)).action(async (flags) =>
    (await import("./serve.js")).serve(flags),
  );

  local("start-database", "Starts the embedded PostgreSQL, and leaves it running.", [
    "dataDir",
    "hostRoot",
    "workers",
  ]).action(async (flags) => {
    await (await import("../app/claim-ports.js")).claimPorts(flags, await storedVariables(flags));
    await (await import("./embedded-database.js")).startDatabase(await storedSettingsFrom(flags));
  });

  local("stop-database", "Stops the embedded PostgreSQL, which outlasts the server while daemons read it.", [
    "dataDir",
    "hostRoot",
  ]).action(async (flags) =>
    (await import("./embedded-database.js")).stopDatabase(await storedSettingsFrom(flags)),
  );

  local("agent", "Does the server's privileged work, as root.", HOSTING).action(async (flags) =>
    (await import("../host/agent/agent.js")).runAgent(
      withHostDefaults(readDeclared(READ_BY_HOST, flags, await storedVariables(flags))),
    ),
  );

  const host = program.command("host").description("Prepares this machine to host sites.");
  withSettings(host.command("setup"), HOSTING)
    .description("Lists the packages that the back ends need, and writes their configuration.")
    .option("--dry-run", "say what would be written, and write nothing")
    .action(async (flags) =>
      (await import("../host/setup/setup.js")).setUpHost(await storedSettingsFrom(flags), flags),
    );

  local("doctor", "Checks each back end, and says how to mend it.", HOSTING).action(async (flags) =>
    (await import("../host/setup/doctor.js")).doctor(await storedSettingsFrom(flags)),
  );

  local("root-key", "Mints a key with full access, given the data folder.").action(async (flags) =>
    (await import("./recovery.js")).rootKey(await storedSettingsFrom(flags)),
  );

  local("password-link", "Prints a link at which an account sets its console password.")
    .argument("[username]", "The account.", "root")
    .option("--remove-authenticator", "also turn its High Security Mode off, for a lost device")
    .action(async (username, flags) =>
      (await import("./recovery.js")).passwordLink(await storedSettingsFrom(flags), {
        username,
        removeAuthenticator: flags.removeAuthenticator,
      }),
    );

  local("rotate-master-key", "Encrypts every secret under a new master key, while the servers run.", [
    "dataDir",
    "databaseUrl",
  ]).action(async (flags) => (await import("./operate.js")).rotate(await storedSettingsFrom(flags)));

  local(
    "backup-installation",
    "Backs up the database, keys, homes, mail, MariaDB and site backups, while the server runs.",
    [...STORES, "backupRemote", "rcloneConfig"],
  )
    .argument("<file>", "The .tar.gz to write, - for standard output, or with --keep a folder.")
    .option("--keep <count>", "add a dated backup to the folder and to the remote, and keep this many")
    .option("--without <back ends>", "leave out what these store")
    .action(async (file, flags) =>
      (await import("./installation-backup.js")).backUpInstallation(
        await storedSettingsFrom(flags),
        file,
        flags,
      ),
    );

  local("restore-installation", "Restores a backup into an empty data folder and database.", STORES)
    .argument("<file>", "What backup-installation wrote.")
    .option("--check", "only verify the backup")
    .option("--without <back ends>", "leave what these store on this machine as it is")
    .action(async (file, flags) =>
      (await import("./installation-restore.js")).restoreInstallation(
        await storedSettingsFrom(flags),
        file,
        flags,
      ),
    );
}
