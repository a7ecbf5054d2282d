import type { Command } from "commander";
import type { CommandHelp } from "../contract/command-help.js";
import { createProgram } from "./program.js";

function describe(command: Command, group: string): CommandHelp {
  const help = command.createHelp();
  const options = help.visibleOptions(command).filter(({ long }) => long !== "--help");
  const required = options.filter(
    ({ description, flags }) => description.startsWith("Required.") && !flags.includes("-file <"),
  );
  // A value that may stand without its flag is shown once, with it.
  const ownArguments = command.registeredArguments.filter(
    (each) => !required.some((option) => option.name() === each.name()),
  );
  const positionals = ownArguments.map((each) => ({
    term: each.required ? each.name().toUpperCase() : `[${each.name().toUpperCase()}]`,
    description: each.description,
  }));
  const flags = required.map(
    (option) => `${option.long} ${option.name().replaceAll("-", "_").toUpperCase()}`,
  );
  return {
    group,
    usage: ["panelgate", group, command.name(), ...positionals.map(({ term }) => term), ...flags]
      .filter(Boolean)
      .join(" "),
    summary: command.summary() || command.description(),
    description: command.description(),
    options: [...positionals, ...options.map(({ flags: term, description }) => ({ term, description }))],
  };
}

/** Every command, read from the program itself. */
export function listCommands(): CommandHelp[] {
  const { commands } = createProgram();
  const single = commands
    .filter((command) => command.commands.length === 0)
    .map((command) => describe(command, ""));
  return [
    ...single,
    ...commands.flatMap((group) => group.commands.map((command) => describe(command, group.name()))),
  ];
}
