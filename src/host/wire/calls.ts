import type { ManagedService } from "../../../gen/records.js";
import { messageOf } from "../../support/errors.js";
import type { Bytes } from "./frames.js";
import { account, listOf, oneOf, record, type Shape, text, uuid } from "./shapes.js";

/** One thing that the agent does. It takes names, ids and typed values, and checks each of them itself. */
export interface Call<Input, Reply> {
  readonly name: string;
  readonly input: Shape<Input>;
  /** Only a type: plain JSON, or `Bytes`. */
  readonly reply?: Reply;
}

/** `defineCall<Reply>()("name", shape)`, in two steps so that the input's type is inferred. */
export const defineCall =
  <Reply = void>() =>
  <Input>(name: string, input: Shape<Input>): Call<Input, Reply> => ({ name, input });

export interface Handler {
  readonly name: string;
  run(input: unknown, bytes: Bytes): unknown;
}

/** `bytes` is the stream that the caller sent with the call, if any. */
export function handle<Input, Reply>(
  call: Call<Input, Reply>,
  run: (input: Input, bytes: Bytes) => Promise<Reply> | Reply,
): Handler {
  return { name: call.name, run: (input, bytes) => run(call.input(input, call.name), bytes) };
}

/** Why a row is not served, by the row's id. Its owner reads this. */
export type Failures = Record<string, string>;

/** The agent refuses a whole call for one bad value. This leaves such rows out, and notes why. */
export function screened<Item extends { readonly id: string }>(
  items: readonly Item[],
  shape: Shape<Item>,
  noun: string,
  failures: Failures,
): Item[] {
  return items.flatMap((item) => {
    try {
      return [shape(item, noun)];
    } catch (error) {
      failures[item.id] = messageOf(error);
      return [];
    }
  });
}

export const STATUS = defineCall<{ version: string; backEnds: string[] }>()("status", record({}));

/** Starts the account's worker, and makes its user and home if need be. */
export const OPEN_HOME = defineCall()("homes.open", account);
/** The ids of the accounts that have a system user. */
export const LIST_USERS = defineCall<string[]>()("users.list", record({}));
/** Removes the user, and deletes its files or sets them aside. */
export const REMOVE_USER = defineCall()(
  "users.remove",
  record({ id: uuid, files: oneOf("delete", "set aside") }),
);

const serviceName = text("a service's name", /[\w.@:-]{1,256}/);
export const DESCRIBE_SERVICES = defineCall<ManagedService[]>()("services.describe", listOf(serviceName));
export const CONTROL_SERVICE = defineCall()(
  "services.control",
  record({ action: oneOf("start", "stop", "restart"), name: serviceName }),
);
