import { installedPackages, isOlder, seriesIn } from "../machine/versions.js";

/** How HTTP/2 is switched on. Debian 12's nginx knows only the word in `listen`, and Debian 13's warns of it. */
export type Http2 = "word" | "directive";

export const http2In = (version: string): Http2 =>
  isOlder(seriesIn(version), "1.26") ? "word" : "directive";

let installed: Http2 | undefined;

/** Asked once, since the word still works after an upgrade of nginx. */
export async function installedHttp2(): Promise<Http2> {
  installed ??= http2In((await installedPackages()).get("nginx") ?? "1.22");
  return installed;
}
