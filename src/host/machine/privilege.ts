import { messageOf, OperatorError } from "../../support/errors.js";

/** Hosting starts as root and becomes other users. Node 20 forbids that when it is built with the system's libuv. */
export function assertCanBecomeUsers(unlessRoot = "Run this as root."): void {
  if (process.getuid?.() !== 0) throw new OperatorError(unlessRoot);
  try {
    process.seteuid?.(0);
  } catch (error) {
    throw new OperatorError(
      `${process.execPath} cannot change its user, so it cannot host. Use a release from nodejs.org. It says: ${messageOf(error)}`,
    );
  }
}
