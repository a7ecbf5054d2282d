import { readFileSync } from "node:fs";
import { inCheckout } from "./programs.js";

/** The first block of code under a heading of the manual. */
export function blockIn(page, heading) {
  const [, section] = readFileSync(inCheckout("docs", page), "utf8").split(`# ${heading}\n`);
  return /```\w*\n(.*?)```/s.exec(section)[1];
}
