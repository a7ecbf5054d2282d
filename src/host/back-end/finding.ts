import { messageOf } from "../../support/errors.js";
import type { Finding } from "./back-end.js";

/** `look` returns or throws the problem, if there is one. */
export async function finding(
  check: string,
  mend: string,
  look: () => Promise<string | undefined> | string | undefined,
): Promise<Finding> {
  try {
    return { check, mend, problem: await look() };
  } catch (error) {
    return { check, mend, problem: messageOf(error) };
  }
}
