import { ApiError } from "../../contract/api-error.js";
import type { Dumped, Store } from "../../host/back-end/share.js";
import { loadBackEnds } from "../../host/back-ends.js";
import { messageOf, OperatorError } from "../../support/errors.js";

/** A back end's store, as one backup has it. */
export interface Held {
  readonly backEnd: string;
  readonly store: Store;
  readonly dumped: readonly Dumped[];
}

/** A dump that the backup lacks, or that could not be loaded. */
export interface Gap {
  readonly id: string;
  /** Empty if it was deleted during the backup, which is no fault. */
  readonly cause: string;
}

export const causesOf = (gaps: readonly Gap[]): string[] => gaps.map(({ cause }) => cause).filter(Boolean);

/** The stores of all back ends, on or off, less those of `--without`. */
export async function loadStores(
  without: readonly string[],
): Promise<{ backEnd: string; store: Store; packages: readonly string[] }[]> {
  const stores = (await loadBackEnds()).flatMap(({ name, share: { store }, packages }) =>
    store ? [{ backEnd: name, store, packages }] : [],
  );
  const names = stores.map(({ backEnd }) => backEnd);
  const unknown = without.find((name) => !names.includes(name));
  if (unknown !== undefined)
    throw new OperatorError(`--without has "${unknown}", which is none of ${names.join(", ")}.`);
  return stores.filter(({ backEnd }) => !without.includes(backEnd));
}

/** Paths in the archive. */
export async function derivedPaths(): Promise<string[]> {
  const backEnds = await loadBackEnds();
  return backEnds.flatMap(({ share }) => share.derived?.state ?? []).map((name) => `agent/${name}`);
}

/** The daemon is well and refuses this one dump, which must not cost the other tenants theirs. */
export const isRefusal = (error: unknown): error is ApiError =>
  error instanceof ApiError && error.reason === "CONFLICT";

export function blamingStore(backEnd: string, verb: "backed up" | "restored"): (error: unknown) => never {
  return (error) => {
    if (error instanceof OperatorError) throw error;
    const cause = error instanceof ApiError ? error.details : messageOf(error);
    throw new OperatorError(
      `What the back end ${backEnd} stores cannot be ${verb}: ${cause}. Mend that, or pass --without ${backEnd}.`,
    );
  };
}
