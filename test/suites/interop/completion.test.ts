// Each shell loads the manual's line, and is asked as a user would ask.
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { MAIN, start } from "../../helpers/cli.js";
import { makeScratch, removeScratch } from "../../helpers/scratch.js";

const home = makeScratch();
const env = { HOME: home, PATH: `${home}:${process.env.PATH}`, TERM: "dumb" };
symlinkSync(MAIN, join(home, "panelgate"));
mkdirSync(join(home, ".config/panelgate/profiles"), { recursive: true });
writeFileSync(join(home, ".config/panelgate/profiles/staging.env"), "");
afterAll(() => removeScratch(home));

const CASES = [
  ["doma", "domain"],
  ["--json domain unsus", "unsuspend"],
  ["domain create --php-v", "--php-version"],
  ["key create --rate-limit-tier busi", "business"],
  ["--profile sta", "staging"],
  [`file upload ${home}/panelg`, `${home}/panelgate`],
];

test.each([
  ["bash --norc -i", 'eval "$(panelgate completion bash)"'],
  ["zsh -f -i", 'autoload compinit; compinit -u -D; eval "$(panelgate completion zsh)"'],
])("Tab completes in %s", async (shell, setUp) => {
  const terminal = start("script", ["-qec", shell, "/dev/null"], env, null);
  const shows = (text) => expect.poll(() => terminal.output.stdout, { timeout: 60_000 }).toContain(text);
  terminal.child.stdin.write(`${setUp}; echo rea''dy\n`);
  await shows("ready");
  for (const [typed, word] of CASES) {
    // Control-A goes to the line's start, so that it is printed and not run.
    terminal.child.stdin.write(`panelgate ${typed}\t\x01printf '<%s>' \n`);
    await shows(`<${word}>`);
  }
  terminal.child.stdin.end("exit\n");
  await terminal;
});

test("fish completes", async () => {
  const questions = CASES.map(([typed]) => `complete -C 'panelgate ${typed}'`);
  const script = ["panelgate completion fish | source", ...questions].join("\n");
  const { stdout } = await start("fish", ["-c", script], env, "");
  expect(stdout.replace(/\t.*/g, "").trim().split("\n")).toEqual(CASES.map(([, word]) => word));
});
