import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { pathOf } from "../../signing/target.js";
import type { Exchange } from "../listener/exchange.js";
import type { Door } from "./door.js";

const FOLDER = join(createRequire(import.meta.url).resolve("panelgate/package.json"), "../dist/console");

/** Every file of the console, with its type. A request's path never reaches the file system. */
const FILES = new Map([
  ["/", ["index.html", "text/html"]],
  ["/console/app.js", ["app.js", "text/javascript"]],
  ["/console/app.css", ["app.css", "text/css"]],
  ["/console/icon.svg", ["icon.svg", "image/svg+xml"]],
  ["/console/commands.json", ["commands.json", "application/json"]],
  ["/console/programs.json", ["programs.json", "application/json"]],
] as [string, [name: string, type: string]][]);

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

const HEADERS = {
  "content-security-policy": POLICY,
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
  // Checked on each visit, so that an upgrade never leaves an old page talking to a new server.
  "cache-control": "no-cache",
  vary: "accept-encoding",
};

interface Content {
  readonly plain: Buffer;
  readonly gzipped: Buffer;
  readonly etag: string;
}

async function load(name: string): Promise<Content> {
  const plain = await readFile(join(FOLDER, name));
  const etag = `W/"${createHash("sha256").update(plain).digest("base64url")}"`;
  return { plain, gzipped: await promisify(gzip)(plain), etag };
}

/** Serves the console's own files. They hold no data, so they need no sign-in. */
export function createPageDoor(): { takes(exchange: Exchange, target: string): boolean; serve: Door } {
  const loaded = new Map<string, Content>();
  return {
    takes: ({ method }, target) =>
      (method === "GET" || method === "HEAD") && !target.startsWith("/v1/") && FILES.has(pathOf(target)),
    async serve(exchange, target) {
      const [name, type] = FILES.get(pathOf(target)) as [string, string];
      const content = loaded.get(name) ?? (await load(name));
      loaded.set(name, content);
      const headers = { ...HEADERS, "content-type": `${type}; charset=utf-8`, etag: content.etag };
      if (exchange.headers["if-none-match"] === content.etag)
        return exchange.send({ status: 304, headers, body: "" });
      if (!/\bgzip\b/.test(String(exchange.headers["accept-encoding"])))
        return exchange.send({ status: 200, headers, body: content.plain });
      exchange.send({
        status: 200,
        headers: { ...headers, "content-encoding": "gzip" },
        body: content.gzipped,
      });
    },
  };
}
