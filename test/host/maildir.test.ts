import { linkSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openFolder } from "../../src/homes/disk/folder.js";
import { readMessages } from "../../src/host/mail/maildir.js";
import { makeScratch, removeScratch } from "../helpers/scratch.js";

test.each([
  ["a copy is read in both folders", false, ["", ".Trash"]],
  ["a message that was listed in the middle of a move is read once", true, [""]],
])("%s", async (_, isMove, expected) => {
  const root = makeScratch();
  onTestFinished(() => removeScratch(root));
  const [inInbox, inTrash] = ["cur", ".Trash/cur"].map((folder) => {
    mkdirSync(join(root, folder), { recursive: true });
    return join(root, folder, "1.host:2,");
  });
  writeFileSync(inInbox, "Subject: one\n");
  linkSync(inInbox, inTrash);
  const maildir = await openFolder(root);
  onTestFinished(maildir.close);

  const folders = [];
  for await (const { folder } of readMessages(maildir)) {
    folders.push(folder);
    if (isMove) rmSync(inInbox, { force: true });
  }
  expect(folders).toEqual(expected);
});
