import { readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { ignoring } from "../../homes/disk/folder.js";
import { writePrivateFile } from "../../support/private-file.js";

/**
 * Makes one of setup's folders hold these files, for its group to read, and no others. They are written in
 * their order, and one without content is left as it is. Returns the names that were written or removed.
 */
export async function mirror(
  folder: string,
  files: ReadonlyMap<string, string | undefined>,
): Promise<string[]> {
  const present = await readdir(folder).catch(ignoring("ENOENT"));
  if (!present) throw new Error("The mail server's configuration is outdated: run panelgate host setup");
  const changed: string[] = [];
  for (const [name, content] of files) {
    const path = join(folder, name);
    if (content === undefined || content === (await readFile(path, "utf8").catch(ignoring("ENOENT"))))
      continue;
    await writePrivateFile(path, content, 0o640);
    changed.push(name);
  }
  const strays = present.filter((name) => !files.has(name));
  for (const name of strays) await rm(join(folder, name));
  return [...changed, ...strays];
}
