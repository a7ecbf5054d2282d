import type { Rpcs } from "../../../gen/records.js";
import type { Tenant } from "../../core/tenancy/tenant.js";
import type { Person } from "./person.js";
import type { Session } from "./sessions.js";

/** What one of the console's RPCs knows of its request. */
export interface Visit {
  readonly ip: string;
  /** The address at which the visitor reaches this server. */
  readonly baseUrl: string;
  setCookie(value: string): void;
  /** The database as a person whom the request has just proved itself to be. */
  actAs(person: Person): Tenant;
  /** Fails for an RPC that is open to those who are not signed in. */
  session(): Session;
}

type Methods = Rpcs["ConsoleService"];

export type ConsoleHandlers<Names extends keyof Methods = keyof Methods> = {
  readonly [Name in Names]: (
    request: Methods[Name]["input"],
    visit: Visit,
  ) => Promise<Methods[Name]["output"]>;
};
