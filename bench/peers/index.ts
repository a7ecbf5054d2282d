import { execFileSync, spawnSync } from "node:child_process";
import { launch, type Panelgate, type Running } from "../processes.js";

/** Installs the peers that come from npm, and checks the types that `npm run lint` cannot without them. */
export function installPeers(): void {
  if (spawnSync("npm", ["ls", "--include=dev"], { cwd: "bench" }).status !== 0) {
    const flags = ["--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"];
    execFileSync("npm", ["ci", ...flags], { cwd: "bench", stdio: ["ignore", 2, 2] });
  }
  execFileSync("node_modules/.bin/tsc", ["--project", "bench/peers"], { stdio: "inherit" });
}

/** Runs `work` against a peer that has the server's certificate and key. */
export async function withPeer<Result>(
  name: "bare" | "bare-sql" | "express" | "better-auth" | "stock-connect",
  server: Panelgate,
  env: { REPLY?: string; HTTP?: string; DATABASE_URL?: string },
  work: (peer: Running) => Promise<Result>,
): Promise<Result> {
  const peer = await launch(["--import", "tsx", `bench/peers/${name}.ts`], {
    ...env,
    NODE_ENV: "production",
    DATA_DIR: server.dataDir,
    API_KEY: server.apiKey,
    SECRET: server.apiSecret,
  });
  return work(peer).finally(peer.stop);
}
