import { parseRange } from "../support/addresses.js";
import { integer, list, path, text, toggle, url, withDefault } from "../support/setting-types.js";
import { parseOrigin } from "./doors/cors.js";

export const gatewaySettings = {
  host: withDefault(text("address", "the address to listen on"), "127.0.0.1"),
  port: integer("the port for all protocols; 0 takes a free one", { min: 0, max: 65535, fallback: 3002 }),
  publicUrl: url(
    ["https", "http"],
    "the address in links to the console (default: the one that the caller used)",
  ),
  tlsCert: path("the certificate and its chain, in PEM (default: self-signed)"),
  tlsKey: path("the certificate's private key, in PEM"),
  plaintext: toggle("serve HTTP/1.1 and h2c without TLS, behind a proxy that ends TLS"),
  trustedProxies: list(
    "the proxies whose X-Forwarded-For counts",
    "IP addresses and CIDR ranges",
    parseRange,
  ),
  allowedOrigins: list(
    "the origins whose pages may make signed calls from a browser (default: none)",
    "origins such as https://app.example.com",
    parseOrigin,
  ),
  uploadSpoolMb: integer("the MiB of disk that uploads in flight may take, half of it for one key", {
    min: 4,
    max: 1024 * 1024,
    fallback: 4096,
  }),
};
