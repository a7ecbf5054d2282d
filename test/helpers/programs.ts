import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";

export const inCheckout = (...parts) => join(import.meta.dirname, "../..", ...parts);

/** Resolves to a program's exit code and output. Rejects if it cannot be started. */
export function runProgram(command, args, options = {}) {
  return new Promise((resolve, reject) => {
    execFile(command, args, { maxBuffer: 64 * 1024 * 1024, ...options }, (error, stdout, stderr) => {
      if (error && typeof error.code !== "number") reject(error);
      else resolve({ code: error?.code ?? 0, stdout, stderr });
    });
  });
}

/** The path of a tool that .ci/install-discovery-tools installs. */
export function installed(path) {
  if (!existsSync(inCheckout(path))) throw new Error(`${path} is missing: run .ci/install-discovery-tools`);
  return inCheckout(path);
}
