import { localControl } from "../../resources/server/local-control.js";
import type { HostSettings } from "../machine/settings.js";
import { CONTROL_SERVICE, DESCRIBE_SERVICES, type Handler, handle } from "../wire/calls.js";

/** Bounded by the agent's own `--services`, whatever the server's says. */
export function serviceHandlers(settings: HostSettings): Handler[] {
  const control = localControl(settings);
  function listed(name: string): string {
    if (settings.services.includes(name)) return name;
    throw new Error(`${name} is not in the agent's --services`);
  }
  return [
    handle(DESCRIBE_SERVICES, (names) => (names.length > 0 ? control.describe(names.map(listed)) : [])),
    handle(CONTROL_SERVICE, ({ action, name }) => control.act(action, listed(name))),
  ];
}
