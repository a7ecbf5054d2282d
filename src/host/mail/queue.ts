import { opendir } from "node:fs/promises";
import { join } from "node:path";
import type { GetMailQueueStatsResponse } from "../../../gen/records.js";
import { ignoring } from "../../homes/disk/folder.js";
import type { Host } from "../machine/layout.js";
import { mailPlaces } from "./places.js";

async function countFiles(folder: string): Promise<number> {
  let count = 0;
  for await (const entry of (await opendir(folder).catch(ignoring("ENOENT"))) ?? [])
    count += entry.isDirectory() ? await countFiles(join(folder, entry.name)) : 1;
  return count;
}

/** A message is a file. postqueue would open each, which is slowest just when the numbers matter. */
export async function countQueue(host: Host): Promise<GetMailQueueStatsResponse> {
  const count = (name: string): Promise<number> => countFiles(join(mailPlaces(host).queue, name));
  return {
    active: (await count("maildrop")) + (await count("incoming")) + (await count("active")),
    deferred: await count("deferred"),
    hold: await count("hold"),
  };
}
