import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../support/time.js";
import { CommandError, EXIT } from "./exit.js";

const MAX_FRUITLESS_TRIES = 4;

/** Runs a transfer again whenever the server is out of reach, until several tries in a row get no further. */
export async function resuming(position: () => number, transfer: () => Promise<void>): Promise<void> {
  for (let fruitless = 0; ; ) {
    const before = position();
    try {
      return await transfer();
    } catch (error) {
      if (!(error instanceof CommandError) || error.exitCode !== EXIT.unavailable) throw error;
      fruitless = position() > before ? 0 : fruitless + 1;
      if (fruitless === MAX_FRUITLESS_TRIES)
        throw new CommandError(`${error.message} The same command resumes the transfer.`, error.exitCode);
      await sleep(fruitless ** 2 * SECOND);
    }
  }
}
