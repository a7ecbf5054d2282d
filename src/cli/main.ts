#!/usr/bin/env node
import { CommanderError } from "commander";
import { codeOf, messageOf, OperatorError } from "../support/errors.js";
import { exactArguments } from "./arguments.js";
import { CommandError, EXIT } from "./exit.js";
import { Refusal } from "./http.js";
import { printable, printableJson } from "./printable.js";
import { createProgram } from "./program.js";

// A reader such as `head` has seen enough.
process.stdout.on("error", (error) => process.exit(codeOf(error) === "EPIPE" ? 0 : EXIT.failed));

const program = createProgram(process.argv);
try {
  await program.parseAsync(exactArguments(process.argv));
} catch (error) {
  // Commander has printed its own message.
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
  // An error from the system, such as a folder that cannot be written, is the user's to mend too.
  else if (
    error instanceof CommandError ||
    error instanceof OperatorError ||
    Object.hasOwn(Object(error), "syscall")
  ) {
    if (error instanceof Refusal && program.opts().json) console.log(printableJson(error.reply));
    console.error(`panelgate: ${printable(messageOf(error))}`);
    process.stdout.write("", () =>
      process.exit(error instanceof CommandError ? error.exitCode : EXIT.failed),
    );
  } else throw error;
}
