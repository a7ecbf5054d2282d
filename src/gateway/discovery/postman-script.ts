import type { Endpoint } from "../../contract/endpoints.js";
import { PATH_PREFIX } from "../../signing/target.js";

const pathsWhere = (served: readonly Endpoint[], matches: (endpoint: Endpoint) => boolean): string =>
  JSON.stringify(served.filter(matches).map(({ path }) => path));

/** The collection's pre-request script. It runs in Postman's sandbox, and test/suites/interop runs it in newman. */
export const signingScript = (
  served: readonly Endpoint[],
): string => String.raw`// Signs each request with api_key and api_secret.
// Variables are resolved here and written back, so that {{$guid}} is sent with the value that was signed.
const hashing = require("crypto-js");

const UNSIGNED_PATHS = ${pathsWhere(served, ({ signed }) => !signed)};
const DELETES_WITH_BODY = ${pathsWhere(served, (each) => each.method === "DELETE" && each.readsBody)};

const resolve = (text) => pm.variables.replaceIn(String(text));
const setting = (name) => resolve(pm.variables.get(name) || "").trim();

// Percent-encodes what the pattern matches, and keeps the escapes that are there.
const encode = (text, unsafe) =>
  text
    .replace(/%(?![0-9a-f]{2})/gi, "%25")
    .replace(unsafe, (char) => (char === "'" ? "%27" : encodeURIComponent(char)));

// Leaves nothing for Postman to resolve or encode, and returns the path and query to sign.
function settleUrl(url) {
  url.variables.each((variable) => {
    variable.value = encode(resolve(variable.value || ""), /[^\w.~%-]/gu);
  });
  url.query.each((parameter) => {
    if (parameter.value) parameter.value = encode(resolve(parameter.value), /[^\w.~%+-]/gu);
  });
  const [, origin, rest] = /^((?:\w+:\/\/)?[^/]*)([^#]*)/.exec(resolve(url.toString()).trim());
  // A base_url that ends in a slash would double the next one.
  const target = encode(rest.replace(/^([^?]*?)\/\//, "$1/"), /[^\w.~%+/?&=:@,-]/gu);
  url.update(origin + target);
  return target.replace(/^${PATH_PREFIX.replaceAll("/", "\\/")}(?=\/)/, "");
}

// Returns the text that is sent, or undefined for a form, whose bytes a script cannot see.
function settleBody({ method, body }, path) {
  if (!body || body.disabled || body.isEmpty()) return "";
  if (method === "GET" || method === "HEAD" || (method === "DELETE" && !DELETES_WITH_BODY.includes(path))) {
    body.update({ mode: "raw", raw: "" });
    return "";
  }
  if (body.mode === "formdata") return undefined;
  if (body.mode !== "raw") throw new Error("Panelgate takes JSON: set the body's type to raw.");
  // The Postman app would strip comments after this script has signed them.
  body.raw = resolve(body.raw).replace(/("[^"\\]*(?:\\.[^"\\]*)*")|\/\/.*|\/\*[\s\S]*?\*\//g, "$1");
  return body.raw;
}

function sign(request) {
  const target = settleUrl(request.url);
  const [path] = target.split("?");
  if (UNSIGNED_PATHS.includes(path)) return;
  const [key, secret] = [setting("api_key"), setting("api_secret")];
  if (!key || !secret) throw new Error("Select the Panelgate environment, and fill in api_key and api_secret.");

  const body = settleBody(request, path);
  const timestamp = String(Math.floor(Date.now() / 1000));
  // An upload may be signed in the classic form, without its body. All else is signed strictly.
  const nonce = body === undefined ? undefined : resolve("{{$guid}}");
  const text = nonce
    ? ["v2", request.method, target, timestamp, nonce, hashing.SHA256(body).toString()].join("\n")
    : request.method + target + timestamp;

  request.headers.upsert({ key: "X-API-Key", value: key });
  request.headers.upsert({ key: "X-Timestamp", value: timestamp });
  if (nonce) request.headers.upsert({ key: "X-Nonce", value: nonce });
  request.headers.upsert({ key: "X-Signature", value: hashing.HmacSHA256(text, secret).toString() });
}

sign(pm.request);`;
