import { expect, test } from "vitest";
import { installed } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { succeed } from "./sdk-programs.js";

const server = useServer({ flags: { plaintext: true } });
const PYTHON = installed(".tools/python/bin/python");
const CREATE = "/panelgate.v1.DomainService/CreateDomain";

/** grpcio and Google's own messages, with nothing of ours. */
const READER = `
import json, sys, grpc
from google.protobuf.json_format import MessageToDict
from google.rpc import error_details_pb2, status_pb2

address, path, headers = sys.argv[1:]
try:
    channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
    channel.unary_unary(path)(b"", metadata=list(json.loads(headers).items()))
except grpc.RpcError as error:
    trailers = dict(error.trailing_metadata())
    status = status_pb2.Status.FromString(trailers["grpc-status-details-bin"])
    details = [MessageToDict(each) for each in status.details if "/google.rpc." in each.type_url]
    print(json.dumps({"id": trailers["x-request-id"], "details": details}))
`;

async function refusalFor(key) {
  const args = [`127.0.0.1:${server.port}`, CREATE, JSON.stringify(key.sign("POST", CREATE))];
  return JSON.parse(await succeed(PYTHON, ["-c", READER, ...args]));
}

const typed = (name, fields) => ({ "@type": `type.googleapis.com/google.rpc.${name}`, ...fields });
const info = (reason, request_id) =>
  typed("ErrorInfo", { reason, domain: "panelgate.v1", metadata: { request_id } });

test("a stock library reads the reason and the field at fault", async () => {
  const { id, details } = await refusalFor(server.root);
  const violation = {
    field: "name",
    description: expect.stringMatching(/is required/),
    reason: "INVALID_FIELD",
  };
  expect(details).toEqual([info("INVALID_FIELD", id), typed("BadRequest", { fieldViolations: [violation] })]);
});

test("and how long to wait", async () => {
  const key = await server.root.key({ rate_limit_tier: "starter" });
  server.freeze();
  for (let made = 0; made < 60; made++) await key.get("/v1/me");
  const { retry_after } = (await key.get("/v1/me")).body;
  const { id, details } = await refusalFor(key);
  expect(details).toEqual([
    info("RATE_LIMIT_EXCEEDED", id),
    typed("RetryInfo", { retryDelay: `${retry_after}s` }),
  ]);
});
