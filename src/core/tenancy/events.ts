import type { PlainRecord } from "../../contract/read-request.js";
import type { Change, ChangeEvent } from "./change.js";
import type { Resource, ResourceTable, Row } from "./resource.js";

/** Runs inside the change's transaction: its writes commit with the change, and its error undoes it. */
export type Listener<R = PlainRecord> = (event: ChangeEvent<R>, change: Change) => unknown;

/** How one category follows another's changes without the other knowing of it. */
export interface Events {
  /** "deleted" is announced while the row, and all that hangs off it, still exists. */
  on<T extends ResourceTable, C extends object>(
    resource: Resource<T, C>,
    verb: string,
    listener: Listener<Row<T, C>>,
  ): void;
  onAny(listener: Listener): void;
  announce(event: ChangeEvent, change: Change): Promise<void>;
}

export function createEvents(): Events {
  const listeners: Listener[] = [];
  return {
    on(resource, verb, listener) {
      const action = `${resource.noun}.${verb}`;
      listeners.push(
        (event, change) => event.action === action && listener(event as ChangeEvent<never>, change),
      );
    },
    onAny: (listener) => void listeners.push(listener),
    async announce(event, change) {
      for (const listener of listeners) await listener(event, change);
    },
  };
}
