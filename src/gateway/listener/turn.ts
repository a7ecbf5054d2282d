let ending: Promise<void> | undefined;

/**
 * Resolves when this turn of the event loop has read from every socket that was ready. Calls that wait for it go
 * through each step together, which keeps the step's code in the processor's caches and sends their replies in one
 * run. A call that arrives alone waits for nothing.
 */
export function allRead(): Promise<void> {
  ending ??= new Promise((resolve) =>
    setImmediate(() => {
      ending = undefined;
      resolve();
    }),
  );
  return ending;
}
