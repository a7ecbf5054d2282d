import type { Command } from "commander";
import type { Reply, Row } from "./http.js";
import { printableJson } from "./printable.js";
import { chosenFile, loadProfile, type Profile } from "./profile.js";
import { formatData } from "./table.js";

/** What a command that calls the API runs with. */
export interface Session {
  readonly profile: Profile;
  readonly args: readonly string[];
  /** By commander's camel-case names, the global ones included. */
  readonly flags: Row;
  /** Prints a reply's data: as JSON with --json, else for people. */
  show(reply: Reply): void;
}

export function addGlobalOptions(program: Command): void {
  program
    .option("--json", "print the reply's data as JSON, for scripts")
    .option("-y, --yes", "do not ask before deleting")
    .option("--credentials <path>", "read the PANELGATE_ variables from this file")
    .option("--profile <name>", "use the credentials that login saved under this name");
}

/** Makes `run` the command's action. */
export function whenRun(command: Command, run: (session: Session) => Promise<unknown>): Command {
  return command.action(async () => {
    const flags = command.optsWithGlobals();
    function show(reply: Reply): void {
      const data = reply.status === "success" ? reply.data : reply;
      console.log(flags.json ? printableJson(data) : formatData(data));
      if (reply.next_cursor) console.error(`${reply.total} in all. For more: --cursor ${reply.next_cursor}`);
    }
    await run({ profile: await loadProfile(chosenFile(flags)), args: command.args, flags, show });
  });
}
