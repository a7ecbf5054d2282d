import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import {
  call,
  cpuSeconds,
  millisecondsFor,
  type Panelgate,
  residentMegabytes,
  withPanelgate,
} from "./processes.js";

const MAIN = join(import.meta.dirname, "../dist/src/cli/main.js");
const MEGABYTES = 1000;

async function command({ dataDir }: Panelgate, ...words: string[]): Promise<string> {
  const credentials = ["--credentials", join(dataDir, "credentials.env"), "--json"];
  return (await promisify(execFile)(process.execPath, [MAIN, ...words, ...credentials])).stdout;
}

async function measure(label: string, server: Panelgate, ...words: string[]): Promise<void> {
  const [idle, before] = [residentMegabytes(server.pid), cpuSeconds(server.pid)];
  // Resets the peak.
  writeFileSync(`/proc/${server.pid}/clear_refs`, "5");
  const seconds = (await millisecondsFor(() => command(server, ...words))) / 1000;
  const [extra, cpu] = [residentMegabytes(server.pid, "VmHWM") - idle, cpuSeconds(server.pid) - before];
  console.log(
    `  ${label.padEnd(9)}${seconds.toFixed(0)} s; the server: ${cpu.toFixed(0)} s of CPU, peak +${extra.toFixed(0)} MB`,
  );
}

/** The time and the server's extra memory that it takes to move a site of 1 GB with the command. */
export function move(): Promise<void> {
  return withPanelgate((from) =>
    withPanelgate(async (to) => {
      const { user_id } = JSON.parse(await call(from, "POST", "/v1/domains", { name: "example.com" })).data;
      const videoIn = ({ dataDir }: Panelgate, id: string): string =>
        join(dataDir, "homes/live", id, "example.com/video.bin");
      for (let number = 0; number < MEGABYTES; number++)
        writeFileSync(videoIn(from, user_id), randomBytes(1e6), { flag: "a" });
      const { filename } = JSON.parse(await command(from, "backup", "create"));
      const [{ id }] = JSON.parse(await command(to, "account", "list"));
      const archive = join(from.dataDir, filename);

      console.log(`Move of ${MEGABYTES} MB that does not compress`);
      await measure("download", from, "backup", "download", filename, "-o", archive);
      await measure("upload", to, "backup", "upload", archive);
      await measure("import", to, "backup", "import", archive, "--user-id", id);
      if (statSync(videoIn(to, id)).size !== MEGABYTES * 1e6) throw new Error("The moved site differs");
    }),
  );
}
