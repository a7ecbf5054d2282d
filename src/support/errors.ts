/** A fault that the operator can mend. The command prints its message as one line, with no stack. */
export class OperatorError extends Error {}

/** The `code` of a Node or PostgreSQL error. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  // Node 20 has no name for a full quota.
  if (code === "Unknown system error -122") return "EDQUOT";
  return typeof code === "string" ? code : undefined;
}

export function messageOf(error: unknown): string {
  // A refused connection to a name with several addresses has no message of its own.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}
