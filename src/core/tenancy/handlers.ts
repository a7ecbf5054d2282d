import type { Rpcs } from "../../../gen/records.js";
import type { Committed, Tenant } from "./tenant.js";

type Handler<Rpc> = Rpc extends { kind: infer Kind; input: infer Input; output: infer Output }
  ? (
      request: Input,
      tenant: Tenant,
    ) => Kind extends "write"
      ? Promise<Committed<Output>>
      : Kind extends "stream"
        ? AsyncIterable<Output>
        : Output | Promise<Output>
  : never;

/**
 * A service's implementation. A request arrives cleaned and checked against its field rules, and a
 * reply may be any object that has the message's fields, such as a row.
 */
export type Handlers<Service extends keyof Rpcs> = {
  readonly [Method in keyof Rpcs[Service]]: Handler<Rpcs[Service][Method]>;
};
