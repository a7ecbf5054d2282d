export type InTurn = <Result>(key: string, work: () => Promise<Result>) => Promise<Result>;

/** Work with one key runs one piece at a time, in the order it was asked for. */
export function createTurns(): InTurn {
  const last = new Map<string, Promise<unknown>>();
  return (key, work) => {
    const result = (last.get(key) ?? Promise.resolve()).then(work);
    const over: Promise<unknown> = result
      .catch(() => {})
      .then(() => last.get(key) === over && last.delete(key));
    last.set(key, over);
    return result;
  };
}
