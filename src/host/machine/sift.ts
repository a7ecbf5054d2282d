import { messageOf } from "../../support/errors.js";

/** Finds the items that `check` refuses, and why, by halving. When all is well it costs one check. */
export async function sift<Item>(
  items: readonly Item[],
  check: (items: readonly Item[]) => Promise<unknown>,
): Promise<Map<Item, string>> {
  try {
    if (items.length > 0) await check(items);
    return new Map();
  } catch (error) {
    if (items.length === 1) return new Map([[items[0] as Item, messageOf(error)]]);
    const half = Math.ceil(items.length / 2);
    return new Map([...(await sift(items.slice(0, half), check)), ...(await sift(items.slice(half), check))]);
  }
}
