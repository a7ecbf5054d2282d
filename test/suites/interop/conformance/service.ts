// The suite's service on our gateway. Each call is signed as it enters the stack, since the runner cannot sign,
// and passes every check. Its handler returns the record that it got, and the reply is made from that.
import { fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import { AnySchema } from "@bufbuild/protobuf/wkt";
import { Code } from "@connectrpc/connect";
import { ENDPOINTS } from "../../../../src/contract/api.js";
import { ApiError } from "../../../../src/contract/api-error.js";
import { MIB } from "../../../../src/contract/limits.js";
import { isWrite, rpcPathOf } from "../../../../src/contract/methods.js";
import { restWriter } from "../../../../src/contract/write-reply.js";
import { timeoutOf } from "../../../../src/gateway/doors/giving-up.js";
import { newNonce } from "../../../helpers/wire.js";
import { originalRegistry, PACKAGE, registryFor } from "./descriptors.js";

/** What the suite expects a server to take at most. */
const RECEIVE_LIMIT = 200 * 1024;
const SERVED = ["unary", "serverStream", "idempotentUnary"];

function endpointOf(rpc) {
  const model = ENDPOINTS.find(({ route }) => route === "GET /v1/domains");
  const path = `/v1/${rpc.localName}`;
  const rule = { ...model.rule, bodyLimitMib: RECEIVE_LIMIT / MIB };
  return { ...model, rpc, rpcPath: rpcPathOf(rpc), path, route: `GET ${path}`, write: isWrite(rpc), rule };
}

async function signing(call, key) {
  const body = Promise.resolve(call.codec.readBody());
  const signed = await body.catch(() => "");
  Object.assign(call.headers, key.sign(call.method, call.target, signed, { nonce: newNonce() }));
  call.codec.readBody = () => body;
}

const joined = (headers = []) =>
  Object.fromEntries(headers.map(({ name, value }) => [name.toLowerCase(), value.join(", ")]));
const listed = (entries) => entries.map(([name, value]) => ({ name, value: [value] }));

/** Ends early when the gateway cancels the call, as a query would. */
const pause = ({ cancellation }, milliseconds) =>
  new Promise((resolve, reject) => {
    setTimeout(resolve, milliseconds);
    cancellation.onCancel(() => reject(cancellation.reason));
    cancellation.throwIfCancelled();
  });

/** Returns `createGateway`'s endpoints and handlers, and its `around`. */
export function conformanceService(compiled, codec, key) {
  const [registry, original] = [registryFor(compiled, codec), originalRegistry(compiled)];
  const { method } = registry.getService(`${PACKAGE}.ConformanceService`);
  const RequestInfo = registry.getMessage(`${PACKAGE}.ConformancePayload.RequestInfo`);

  const codes = registry.getEnum(`${PACKAGE}.Code`).values;
  const numberOf = (code) => codes.find(({ name }) => name === `CODE_${code.toUpperCase()}`).number;

  /** A record as the codec's form of an Any. */
  function pack(schema, record) {
    const type_url = `type.googleapis.com/${schema.typeName}`;
    const text = JSON.stringify(restWriter(schema)(record));
    const json = JSON.parse(text, (name, value) =>
      name === "code" && /^[a-z_]+$/.test(value) ? numberOf(value) : value,
    );
    const message = fromJson(schema, json);
    return codec === "json"
      ? { "@type": type_url, ...toJson(schema, message) }
      : { type_url, value: toBinary(schema, message) };
  }

  function detailOf(packed) {
    const { typeUrl = packed.type_url, value } =
      codec === "json" ? fromJson(AnySchema, packed, { registry: original }) : packed;
    return { type: typeUrl.split("/").at(-1), value };
  }

  function refusal({ code, message = "", details }, info) {
    const rpcCode = Code[numberOf(code)];
    const rpcDetails = [...details, ...(info ? [pack(RequestInfo, info)] : [])].map(detailOf);
    return Object.assign(new ApiError("CONFLICT", message, { rpcCode, rpcDetails }), { message });
  }

  async function unary(call, { response_delay_ms = 0, error, response_data }, request_info) {
    await pause(call, response_delay_ms);
    if (error) throw refusal(error, request_info);
    return { data: response_data, request_info };
  }

  async function* stream(call, { response_delay_ms, error, response_data = [] }, request_info) {
    for (const [index, data] of response_data.entries()) {
      await pause(call, response_delay_ms);
      yield { data, request_info: index === 0 ? request_info : undefined };
    }
    if (error) throw refusal(error, response_data.length === 0 && request_info);
  }

  const around = (stack) => async (call) => {
    await signing(call, key);
    const request = await stack(call);
    const { rpc } = call.endpoint;
    const definition = request.response_definition ?? {};
    Object.assign(call.replyHeaders, joined(definition.response_headers));
    call.replyTrailers = joined(definition.response_trailers);
    const query = [...new URL(call.target, "https://host").searchParams];
    const info = {
      request_headers: listed(Object.entries(call.headers)),
      timeout_ms: timeoutOf(call) && Math.floor(timeoutOf(call)),
      requests: [pack(rpc.input, request)],
      connect_get_info: call.method === "GET" ? { query_params: listed(query) } : undefined,
    };
    return (rpc.methodKind === "unary" ? unary : stream)(call, definition, info);
  };

  const ConformanceService = Object.fromEntries(SERVED.map((name) => [name, (request) => request]));
  return {
    endpoints: SERVED.map((name) => endpointOf(method[name])),
    handlers: { ConformanceService },
    around,
  };
}
