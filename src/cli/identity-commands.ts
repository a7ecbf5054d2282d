import type { Command } from "commander";
import { get } from "./http.js";
import { printableJson } from "./printable.js";
import { loadProfile, profileFile, profileNames } from "./profile.js";
import { whenRun } from "./session.js";
import { formatData } from "./table.js";

export function defineWhoami(command: Command): void {
  whenRun(command, async ({ profile, show }) => {
    const key = await get(profile, "/v1/me");
    show({ server: profile.url, credentials: profile.source, ...key });
  });
}

export function defineProfiles(command: Command): void {
  command.action(async () => {
    const rows = await Promise.all(
      profileNames().map(async (name) => ({ name, server: (await loadProfile(profileFile(name))).url })),
    );
    console.log(command.optsWithGlobals().json ? printableJson(rows) : formatData(rows));
  });
}
