import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { readStored } from "../../src/app/archive/read-moving.js";
import { outdated, seriesOf } from "../../src/app/archive/series.js";
import { readSettings } from "../../src/app/settings.js";
import { hostOf } from "../../src/host/machine/layout.js";
import { share } from "../../src/host/mail/share.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";

/** The files that a backup takes of a mail folder, when `moves[path]` happen just as it has taken `path`. */
async function taken(name, files, moves) {
  const hostRoot = makeScratch();
  onTestFinished(() => removeScratch(hostRoot));
  const folder = share.store
    .folders(hostOf(readSettings({ hostRoot }, {})))
    .find((each) => each.name === name);
  const made = (file) => {
    mkdirSync(dirname(join(folder.path, file)), { recursive: true });
    return join(folder.path, file);
  };
  for (const file of files) writeFileSync(made(file), file);
  const paths = [];
  for await (const { type, path } of readStored(folder, {
    warn: (...words) => paths.push(words.join(" ")),
  })) {
    if (type !== "file") continue;
    paths.push(path.slice(name.length + 1));
    for (const [from, to] of moves[paths.at(-1)] ?? []) renameSync(made(from), made(to));
  }
  return paths.sort();
}

test("a message that is flagged, read or moved during a backup is in it once", async () => {
  const files = [
    "cur/1:2,",
    "cur/2:2,",
    "cur/3:2,",
    "new/4",
    "new/5",
    "tmp/6",
    "dovecot.index.log",
    "dovecot-uidlist",
  ];
  const inMailbox = (path) => `id/Maildir/${path}`;
  const renames = (...pairs) => pairs.map((pair) => pair.map(inMailbox));
  const found = await taken("mail", files.map(inMailbox), {
    [inMailbox("cur/1:2,")]: renames(
      ["cur/1:2,", "cur/1:2,S"],
      ["cur/2:2,", "cur/2:2,F"],
      ["cur/3:2,", ".Archive/cur/3:2,"],
      ["new/4", "cur/4:2,S"],
    ),
    [inMailbox("new/5")]: renames(["new/5", "cur/5:2,S"]),
    // Again, during the second walk.
    [inMailbox("cur/2:2,F")]: renames(["cur/4:2,S", "cur/4:2,RS"]),
  });
  const expected = [".Archive/cur/3:2,", "cur/1:2,", "cur/2:2,F", "cur/4:2,RS", "dovecot-uidlist", "new/5"];
  expect(found).toEqual(expected.map(inMailbox));
});

test("a message that changes its queue during a backup is in it once, and Postfix's other files are not", async () => {
  const files = ["active/A1", "deferred/B/B2", "hold/C3", "defer/B/B2", "pid/master.pid", "etc/hosts"];
  const moves = [
    ["active/A1", "deferred/A/A1"],
    ["deferred/B/B2", "active/B2"],
  ];
  expect(await taken("mail-queue", files, { "active/A1": moves })).toEqual([
    "active/A1",
    "active/B2",
    "hold/C3",
  ]);
});

test("retention counts only this installation's whole backups, and keeps the latest whatever the clock says", () => {
  const series = seriesOf("0123abcd-0000-4000-8000-000000000000");
  const on = (day, isWhole = true) => series.nameAt(new Date(Date.UTC(2030, 0, day)), isWhole);
  expect(on(1)).toBe("panelgate-0123abcd-20300101T000000Z.tar.gz");
  const strangers = [on(1).replace("0123", "4567"), `${on(1)}.bak`, "notes.txt"];
  expect([on(1), on(2, false), ...strangers].map(series.has)).toEqual([true, true, false, false, false]);

  const names = [on(1), on(2), on(3, false), on(4)];
  expect(outdated([...names, on(5)], on(5), 3).sort()).toEqual([on(1), on(3, false)]);
  expect(outdated([...names, on(5, false)], on(5, false), 1)).toEqual([on(3, false)]);
  expect(outdated(names, on(1), 1).sort()).toEqual([on(2), on(3, false), on(4)]);
});
