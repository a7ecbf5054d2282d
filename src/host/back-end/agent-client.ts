import { ApiError } from "../../contract/api-error.js";
import { codeOf, messageOf } from "../../support/errors.js";
import type { Host } from "../machine/layout.js";
import type { Call } from "../wire/calls.js";
import { converse, dial, resultOf, type Upload } from "../wire/dial.js";
import type { Bytes } from "../wire/frames.js";

/** An ApiError of the agent's is thrown as it was. An agent that is away is a 503. */
export interface Agent {
  call<Input, Reply>(call: Call<Input, Reply>, input: NoInfer<Input>, upload?: Upload): Promise<Reply>;
  stream<Input>(call: Call<Input, Bytes>, input: NoInfer<Input>, upload?: Upload): Bytes;
}

const AWAY = "The host's agent does not answer";

export const agentIsAway = (cause: unknown): ApiError =>
  new ApiError("UNAVAILABLE", `${AWAY} (${codeOf(cause) ?? messageOf(cause)})`);

export const isAgentAway = (error: unknown): boolean =>
  error instanceof ApiError && error.details.startsWith(AWAY);

/** `installation` is the id of the ROOT account, by which the agent knows its own database. */
export function agentAt(host: Host, installation?: string): Agent {
  const open = (): ReturnType<typeof dial> =>
    dial(host.agentSocket).catch((cause) => Promise.reject(agentIsAway(cause)));
  const begin = (name: string, input: unknown, upload?: Upload): AsyncGenerator<Buffer, unknown> =>
    converse(open, agentIsAway, { installation, name, input }, upload);
  return {
    call: ({ name }, input, upload) => resultOf(begin(name, input, upload)) as Promise<never>,
    stream: ({ name }, input, upload) => begin(name, input, upload),
  };
}
