import { Argument, type Command } from "commander";
import { profileNames } from "./profile.js";

/** Each asks the command at every Tab, so a saved script outlasts an upgrade. With no answer, files are offered. */
const SCRIPTS: Readonly<Record<string, string>> = {
  bash: `_panelgate() {
  local IFS=$'\\n'
  COMPREPLY=($(panelgate completion bash -- "\${COMP_WORDS[@]:0:COMP_CWORD+1}" 2>/dev/null))
}
complete -o default -F _panelgate panelgate`,
  zsh: `_panelgate() {
  local -a found
  found=(\${(f)"$(panelgate completion zsh -- "\${(@)words[1,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
compdef _panelgate panelgate`,
  fish: `function __panelgate
  set -l last (commandline -ct)
  panelgate completion fish -- (commandline -opc) "$last" 2>/dev/null | string match -r '.+'
  or __fish_complete_path "$last"
end
complete -c panelgate -f -a '(__panelgate)'`,
};

/** What may follow these words. */
function candidatesAfter(program: Command, words: readonly string[], wantsFlag: boolean): string[] {
  const help = program.createHelp();
  let command = program;
  let awaitsValue: string | undefined;
  const options = () => [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
  for (const word of words) {
    if (!awaitsValue) command = command.commands.find((each) => each.name() === word) ?? command;
    awaitsValue = awaitsValue
      ? undefined
      : options().find(({ long, short, required }) => required && [long, short].includes(word))?.long;
  }
  if (awaitsValue === "--profile") return profileNames();
  if (awaitsValue) {
    const { description = "" } = options().find(({ long }) => long === awaitsValue) ?? {};
    return /One of: (.*?)\.( |$)/.exec(description)?.[1]?.split(", ") ?? [];
  }
  if (wantsFlag) return options().flatMap(({ long }) => long ?? []);
  return command.registeredArguments[0]?.argChoices ?? command.commands.map((each) => each.name());
}

export function defineCompletion(command: Command): void {
  command
    .addArgument(new Argument("<shell>", "The shell.").choices(Object.keys(SCRIPTS)))
    .allowExcessArguments()
    .action((shell: string) => {
      // The scripts add the line so far, whose first word is the command's own name.
      const words = command.args.slice(2);
      const last = words.pop();
      if (last === undefined) return void (command.args.length === 1 && console.log(SCRIPTS[shell]));
      for (const candidate of candidatesAfter(command.parent as Command, words, last.startsWith("-")))
        if (candidate.startsWith(last)) console.log(candidate);
    });
}
