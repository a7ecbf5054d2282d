import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { lineOf } from "../../../src/resources/cron-jobs/schedule.js";
import { anySchedule, textsOf } from "../../helpers/schedules.js";
import { useServer } from "../../helpers/server.js";

const run = promisify(execFile);
const server = useServer();

test("Debian's crontab accepts the schedules and the longest command that the API does", async () => {
  const file = join(server.dataDir, "crontab");
  function check(lines) {
    writeFileSync(file, `${lines.join("\n")}\n`);
    return run("crontab", ["-n", file]);
  }
  await check(
    fc.sample(anySchedule, 500).map((schedule) => `${lineOf(textsOf(schedule))} ${"a".repeat(998)}`),
  );
  await expect(check([`* * * * * ${"a".repeat(999)}`])).rejects.toThrow("command too long");
});
