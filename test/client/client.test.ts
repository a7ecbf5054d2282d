import { inspect } from "node:util";
import { fromJson, mergeFromBinary } from "@bufbuild/protobuf";
import { describe, expect, test } from "vitest";
import { services } from "../../gen/services.js";
import {
  Code,
  createClientFromEnv,
  detailOf,
  idempotent,
  pages,
  reasonOf,
  sign,
  toJson,
} from "../../src/client/index.js";
import { inCheckout } from "../helpers/programs.js";
import { useServer } from "../helpers/server.js";
import { ALLOW_LOOPBACK } from "../helpers/webhook-receiver.js";
import { SIGNING, testCalls, variablesFor } from "./conformance.js";
import { relayTo } from "./relay.js";

const server = useServer({ flags: ALLOW_LOOPBACK });

async function drive(
  { rpc, request, idempotencyKey, timeoutMs, pages: isPaged, warned, ...options },
  variables,
) {
  const [service, name] = rpc.split(".");
  const method = services[`${service}Service`].methods.find((method) => method.name === name);
  const client = createClientFromEnv(options, variables);
  const replies = [];
  let warnings;
  const onHeader = (headers) => (warnings = headers.get("x-warnings"));
  try {
    const call = client[service.toLowerCase()][method.localName];
    const message = fromJson(method.input, request);
    if (warned) mergeFromBinary(method.input, message, Buffer.from("980601", "hex"));
    const args = [message, { timeoutMs, onHeader, ...(idempotencyKey && idempotent(idempotencyKey)) }];
    const result = isPaged ? pages(call, ...args) : call(...args);
    for await (const reply of Symbol.asyncIterator in result ? result : [result]) {
      replies.push(toJson(method.output, reply));
    }
    return { replies, warnings };
  } catch (error) {
    const { code, message } = error;
    return {
      replies,
      error: { code, message, reason: reasonOf(error) ?? "", field: detailOf(error)?.field },
    };
  } finally {
    client.close();
  }
}

describe.each(["connect", "grpc"])("%s", (protocol) => {
  testCalls(server, (order, variables) => drive({ ...order, protocol }, variables));
});

test.each(SIGNING.vectors)("signs the vector: $case", (vector) => {
  expect(sign(SIGNING.secret, { ...vector, body: Buffer.from(vector.body_hex, "hex") })).toBe(
    vector.signature,
  );
});

test("the caller's signal ends the wait for a retry", async () => {
  const controller = new AbortController();
  const relay = await relayTo(server, { loses: () => Boolean(setTimeout(() => controller.abort(), 100)) });
  const client = server.client(server.root, { url: relay.url });
  const { signal } = controller;
  await expect(client.key.getCurrentKey({}, { signal })).rejects.toMatchObject({ code: Code.Canceled });
});

test("the built package exports messages and enums", async () => {
  const { create, DomainSchema, WebServer } = await import(inCheckout("dist/src/client/index.js"));
  const domain = create(DomainSchema, { webServer: WebServer.APACHE });
  expect(toJson(DomainSchema, domain)).toEqual({ webServer: "WEB_SERVER_APACHE" });
});

test("neither a client nor its errors print the secret", async () => {
  const client = createClientFromEnv({}, variablesFor(server, server.root));
  const error = await client.domain.getDomain({}).catch((thrown) => thrown);
  client.close();
  expect(reasonOf(error)).toBe("INVALID_FIELD");
  expect(inspect([client, error], { depth: null, showHidden: true })).not.toContain(server.root.apiSecret);
});
