import type { PlainRecord } from "../../contract/read-request.js";
import type { Audience, Change, ChangeEvent } from "./change.js";
import type { Resource, ResourceTable, Row } from "./resource.js";

/** Runs inside the change's transaction: its writes commit with the change, and its error undoes it. */
export interface Listener<R = PlainRecord> {
  (event: ChangeEvent<R>, change: Change): unknown;
  /** Hears all the events of one statement in place of each, where a query for each would take too long. */
  readonly together?: ((events: readonly ChangeEvent<R>[], change: Change) => unknown) | undefined;
}

/** How one category follows another's changes without the other knowing of it. */
export interface Events extends Audience {
  /** "deleted" is announced while the row, and all that hangs off it, still exists. */
  on<T extends ResourceTable, C extends object>(
    resource: Resource<T, C>,
    verb: string,
    listener: Listener<Row<T, C>>,
  ): void;
  onAny(listener: Listener): void;
}

export function createEvents(): Events {
  const listeners: { readonly action?: string; readonly listener: Listener }[] = [];
  const hearing = (event: ChangeEvent | undefined): Listener[] =>
    listeners
      .filter(({ action }) => event && (action ?? event.action) === event.action)
      .map(({ listener }) => listener);
  return {
    on: (resource, verb, listener) =>
      void listeners.push({ action: `${resource.noun}.${verb}`, listener: listener as unknown as Listener }),
    onAny: (listener) => void listeners.push({ listener }),
    async announce(event, change) {
      for (const listener of hearing(event)) await listener(event, change);
    },
    async announceAll(events, change) {
      for (const listener of hearing(events[0])) {
        if (listener.together) await listener.together(events, change);
        else for (const event of events) await listener(event, change);
      }
    },
  };
}
