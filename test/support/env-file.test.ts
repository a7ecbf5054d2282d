import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseEnvFile, shellWord } from "../../src/support/env-file.js";

test.each(["", "  ", "\t", "  # a comment", "; a comment", "# C=3", "  # C=3", "set -a", "# it's"])(
  "the line %j assigns nothing, and hides nothing",
  (line) => expect(parseEnvFile(`${line}\nA=1\n${line}\nB='2'\n${line}`)).toEqual({ A: "1", B: "2" }),
);

test.each([
  ["\tA=1", "1"],
  ["export A=1", "1"],
  ["A = 1\t", "1"],
  ["A=", ""],
  ["A= # none", ""],
  ["A=1 # a comment", "1"],
  ['A="1 # 2" # a comment', "1 # 2"],
  ["A=a#b=c", "a#b=c"],
  ["A=0\nA=1", "1"],
  ["A='1\nC=3'", "1\nC=3"],
])("%j gives %j", (line, value) => {
  expect(parseEnvFile(`${line}\nB=2\n`)).toEqual({ A: value, B: "2" });
});

test("what is written reads back the same, here and in a shell", () => {
  const text = fc.string({ unit: fc.constantFrom(..."aé '\"$`\\#=;~\n") });
  const values = fc.sample(text, { seed: 3002, numRuns: 500 });
  const file = values.map((value, index) => `V${index}=${shellWord(value)}\n`).join("");
  expect(Object.values(parseEnvFile(file))).toEqual(values);
  const print = `printf '%s|' ${values.map((_, index) => `"$V${index}"`).join(" ")}`;
  expect(execFileSync("sh", { input: file + print, encoding: "utf8" })).toBe(`${values.join("|")}|`);
});
