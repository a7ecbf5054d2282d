import { Command } from "commander";
import { VERSION } from "../support/version.js";
import { defineApiCommand } from "./api-command.js";
import { defineBackupJob } from "./backup-commands.js";
import { defineBackupDownload } from "./backup-download.js";
import { defineBackupImport, defineBackupUpload } from "./backup-import.js";
import { defineCompletion } from "./completion.js";
import { EXIT_HELP } from "./exit.js";
import { defineProfiles, defineWhoami } from "./identity-commands.js";
import { addLocalCommands } from "./local-commands.js";
import { defineLogin } from "./login-command.js";
import { defineLogs } from "./logs-command.js";
import { type ApiCommand, readManifest } from "./manifest.js";
import { defineApi, defineSign } from "./raw-commands.js";
import { defineServiceStatus } from "./service-status-command.js";
import { addGlobalOptions, whenRun } from "./session.js";
import { defineUpload } from "./upload-command.js";

/** The RPCs whose commands do more than call once and print. */
const TAILORED: Readonly<Record<string, (command: Command, api: ApiCommand) => void>> = {
  ListRequestLogs: defineLogs,
  ListServices: defineServiceStatus,
  UploadFile: defineUpload,
  CreateBackup: defineBackupJob,
  RestoreBackup: defineBackupJob,
  DownloadBackup: defineBackupDownload,
  UploadBackup: defineBackupUpload,
  ImportBackup: defineBackupImport,
};

/** Given the command line, it leaves out the flags of the API's other commands, to start sooner. */
export function createProgram(argv?: readonly string[]): Command {
  const { groups, commands, settings } = readManifest();
  const program = new Command("panelgate")
    .description("A hosting server's control API behind signed keys.")
    .version(VERSION, "-V, --version", "print the version")
    .configureHelp({ showGlobalOptions: true })
    .addHelpText(
      "after",
      `\nThe key comes from PANELGATE_API_KEY and PANELGATE_API_SECRET, or else from credentials.env.\n${EXIT_HELP}`,
    )
    .exitOverride();
  addGlobalOptions(program);

  program.helpCommand("help [command]", "Describes a command.");
  program.commandsGroup("On the server:");
  addLocalCommands(program, settings);

  program.commandsGroup("Through the API:");
  defineLogin(
    program.command("login").description("Pairs this machine with a server, by a link from its console."),
  );
  defineApi(program.command("api").description("Makes any signed call, and prints the reply."));
  defineSign(
    program.command("sign").description("Prints the headers of a signed call, or a whole curl command."),
  );
  whenRun(
    program
      .command("proxy")
      .description("Signs the calls of any client, such as curl or grpcurl, and forwards them.")
      .option("--socket <path>", "Listen on a Unix socket that only you can use.")
      .option("--port <number>", "Listen on 127.0.0.1, and demand a token that is printed."),
    async (session) => (await import("./proxy.js")).runProxy(session),
  );
  defineWhoami(program.command("whoami").description("Shows the server and the key that commands use."));
  defineProfiles(program.command("profiles").description("Lists the profiles that login has saved."));
  defineCompletion(
    program.command("completion").description("Prints the script that completes commands in a shell."),
  );

  const parents = new Map<string, Command>();
  for (const api of commands.toSorted(
    (a, b) => a.words.length - b.words.length || (a.words[0] as string).localeCompare(b.words[0] as string),
  )) {
    const [first, action] = api.words as [string, string?];
    if (action && !parents.has(first))
      parents.set(first, program.command(first).description(groups[first] ?? ""));
    const command = (parents.get(first) ?? program).command(action ?? first).summary(api.summary);
    if (!argv || argv.includes(first)) (TAILORED[api.rpc] ?? defineApiCommand)(command, api);
  }
  return program;
}
