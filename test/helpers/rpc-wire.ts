import { fromBinary } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { AnySchema } from "@bufbuild/protobuf/wkt";
import { ErrorDetailSchema } from "../../gen/panelgate/v1/errors_pb.js";
import { frame, send, sendHttp2 } from "./wire.js";

const detailIn = (base64) => fromBinary(ErrorDetailSchema, Buffer.from(base64, "base64"));

/** Reads field 3 of a google.rpc.Status. */
export function grpcDetail(statusBase64) {
  const reader = new BinaryReader(Buffer.from(statusBase64 ?? "", "base64"));
  while (reader.pos < reader.len) {
    const [number, type] = reader.tag();
    if (number === 3) return fromBinary(ErrorDetailSchema, fromBinary(AnySchema, reader.bytes()).value);
    reader.skip(type);
  }
  return undefined;
}

function lastFrame(bytes) {
  let start = 0;
  while (start + 5 + bytes.readUInt32BE(start + 1) < bytes.length) start += 5 + bytes.readUInt32BE(start + 1);
  return bytes.subarray(start + 5).toString();
}

const connectReason = (error) => error?.details && detailIn(error.details[0].value).reason;

async function connect(target, endpoint, sign, format, message) {
  const streams = endpoint.rpc.methodKind !== "unary";
  const headers = {
    "content-type": `application/${streams ? "connect+" : ""}${format}`,
    ...sign("POST", endpoint.rpcPath, message),
  };
  const reply = await send(target, {
    method: "POST",
    path: endpoint.rpcPath,
    headers,
    body: streams ? frame(message) : message,
  });
  return connectReason(streams ? JSON.parse(lastFrame(reply.bytes)).error : reply.body);
}

const NOTHING = Buffer.alloc(0);
export const SOME_ID = "00000000-0000-4000-8000-000000000000";

/** Sends an empty request to an endpoint, and resolves to the refusal's reason, if any. `sign` returns headers. */
export const PROTOCOLS = {
  async rest(target, { method, path: template }, sign) {
    const path = template.replace(/\{\w+\}/g, SOME_ID);
    return (await send(target, { method, path, headers: sign(method, path, "") })).reason;
  },
  "connect, JSON": (target, endpoint, sign) => connect(target, endpoint, sign, "json", Buffer.from("{}")),
  "connect, binary": (target, endpoint, sign) => connect(target, endpoint, sign, "proto", NOTHING),
  async "connect, GET where it can"(target, endpoint, sign) {
    if (endpoint.write || endpoint.rpc.methodKind !== "unary")
      return connect(target, endpoint, sign, "proto", NOTHING);
    const path = `${endpoint.rpcPath}?encoding=json&message=%7B%7D`;
    return connectReason((await send(target, { path, headers: sign("GET", path, "") })).body);
  },
  async grpc(target, { rpcPath: path }, sign) {
    const headers = { "content-type": "application/grpc", te: "trailers", ...sign("POST", path, "") };
    const reply = await sendHttp2(target, { path, headers, body: frame(NOTHING) });
    return grpcDetail({ ...reply.headers, ...reply.trailers }["grpc-status-details-bin"])?.reason;
  },
  async "grpc-web"(target, { rpcPath: path }, sign) {
    const headers = { "content-type": "application/grpc-web+proto", ...sign("POST", path, "") };
    const reply = await send(target, { method: "POST", path, headers, body: frame(NOTHING) });
    const status =
      reply.headers["grpc-status-details-bin"] ??
      /grpc-status-details-bin: ?(\S+)/.exec(lastFrame(reply.bytes))?.[1];
    return grpcDetail(status)?.reason;
  },
};
