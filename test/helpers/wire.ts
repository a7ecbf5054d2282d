// A client that shares no code with the product, so that the two cannot agree on a mistake.
import { createHash, createHmac, randomBytes } from "node:crypto";
import http from "node:http";
import http2 from "node:http2";
import https from "node:https";

export const hmacHex = (secret, ...parts) =>
  parts.reduce((mac, part) => mac.update(part), createHmac("sha256", secret)).digest("hex");

export const newNonce = () => randomBytes(12).toString("hex");

/** Classic signing, or strict when there is a nonce. */
export function signedHeaders({ apiKey, apiSecret }, { method, path, body = "", timestamp, nonce }) {
  const bodyHash = createHash("sha256").update(body).digest("hex");
  const signature = nonce
    ? hmacHex(apiSecret, ["v2", method, path, timestamp, nonce, bodyHash].join("\n"))
    : hmacHex(apiSecret, `${method}${path}${timestamp}`, method === "DELETE" ? "" : body);
  return {
    "x-api-key": apiKey,
    "x-timestamp": `${timestamp}`,
    "x-signature": signature,
    ...(nonce && { "x-nonce": nonce }),
  };
}

export function frame(message, flags = 0) {
  const header = Buffer.from([flags, 0, 0, 0, 0]);
  header.writeUInt32BE(message.length, 1);
  return Buffer.concat([header, message]);
}

function reply(status, headers, chunks, trailers = {}) {
  const bytes = Buffer.concat(chunks);
  const isJson = /^application\/json/.test(headers["content-type"] ?? "") && bytes.length > 0;
  const body = isJson ? JSON.parse(bytes.toString()) : undefined;
  return { status, headers, trailers, bytes, body, data: body?.data, reason: body?.reason };
}

/** Opens an HTTP/1.1 request whose body the caller writes. */
export function open({ url, ca, agent }, { method = "GET", path, headers = {}, localAddress }) {
  const request = (url.startsWith("https") ? https : http).request(url, {
    method,
    path,
    headers,
    ca,
    agent,
    localAddress,
  });
  const response = new Promise((resolve, reject) => {
    request.on("error", reject).on("response", async (incoming) => {
      incoming
        .toArray()
        .then((chunks) => resolve(reply(incoming.statusCode, incoming.headers, chunks)), reject);
    });
  });
  return { request, response };
}

export function send(target, { body, ...options }) {
  const length = body === undefined ? {} : { "content-length": Buffer.byteLength(body) };
  const { request, response } = open(target, { ...options, headers: { ...length, ...options.headers } });
  request.end(body);
  return response;
}

/** One request on an HTTP/2 connection of its own. */
export function sendHttp2({ url, ca }, { method = "POST", path, headers = {}, body }) {
  const session = http2.connect(url, { ca });
  return new Promise((resolve, reject) => {
    session.on("error", reject);
    const stream = session.request(
      { ":method": method, ":path": path, ...headers },
      { endStream: body === undefined },
    );
    const chunks = [];
    let [head, trailers] = [{}, {}];
    stream
      .on("response", (received) => (head = received))
      .on("trailers", (received) => (trailers = received));
    stream.on("data", (chunk) => chunks.push(chunk)).on("error", reject);
    stream.on("end", () => resolve(reply(head[":status"], head, chunks, trailers)));
    if (body !== undefined) stream.end(body);
  }).finally(() => session.destroy());
}
