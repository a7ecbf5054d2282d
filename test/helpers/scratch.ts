import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";

/** Under /tmp and open to all, because as root the database runs as another user. */
export function makeScratch() {
  const folder = mkdtempSync(join("/tmp", "panelgate-test-"));
  chmodSync(folder, 0o755);
  return folder;
}

export const removeScratch = (folder) => rmSync(folder, { recursive: true, force: true });
