import { Code, ConnectError } from "@connectrpc/connect";
import type { UniversalClientFn } from "@connectrpc/connect/protocol";
import { type ErrorDetail, ErrorDetailSchema } from "../../gen/panelgate/v1/errors_pb.js";
import type { ErrorReason } from "../../gen/records.js";
import { codeOf } from "../support/errors.js";

/** What the server said about a refusal; undefined for an error that did not come from it. */
export function detailOf(error: unknown): ErrorDetail | undefined {
  return ConnectError.from(error).findDetails(ErrorDetailSchema)[0];
}

/** Why the server refused a call; undefined for an error that did not come from it. */
export function reasonOf(error: unknown): ErrorReason | undefined {
  return detailOf(error)?.reason as ErrorReason | undefined;
}

/** Node's name for what went wrong with a connection, such as ECONNREFUSED. */
function faultOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  return faultOf(error.cause) ?? (error instanceof ConnectError ? undefined : codeOf(error));
}

export const isUntrusted = (error: unknown): boolean => /CERT|UNABLE_TO_VERIFY/.test(faultOf(error) ?? "");

function unreachable(error: unknown, origin: string): ConnectError {
  const fault = faultOf(error) ?? "the connection was lost";
  const message = isUntrusted(error)
    ? `The certificate of ${origin} is not trusted (${fault}): set PANELGATE_CA_FILE to a copy of the server's tls.crt, and use a host name that it lists; unset it if an authority issued the certificate`
    : `Cannot reach ${origin} (${fault}): check that the server is running and that PANELGATE_URL is right`;
  return new ConnectError(message, Code.Unavailable, undefined, undefined, error);
}

/** Gives every fault of the connection the code `unavailable`, and a message that says what to do. */
export function explainingHttpClient(send: UniversalClientFn): UniversalClientFn {
  return async (request) => {
    function fail(error: unknown): never {
      throw request.signal?.aborted ? error : unreachable(error, new URL(request.url).origin);
    }
    const response = await send(request).catch(fail);
    async function* body(): AsyncIterable<Uint8Array> {
      try {
        yield* response.body;
      } catch (error) {
        fail(error);
      }
    }
    return { ...response, body: body() };
  };
}

/** The server's advice on a wrong signature is for those who sign by hand. Here only the secret can be wrong. */
export function explained(thrown: unknown): ConnectError {
  const error = ConnectError.from(thrown);
  if (reasonOf(error) !== "INVALID_SIGNATURE") return error;
  const message = "Invalid signature: check that PANELGATE_API_SECRET is the secret of this API key";
  return Object.assign(new ConnectError(message, error.code, error.metadata), { details: error.details });
}
