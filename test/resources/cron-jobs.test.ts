import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { lineOf, nextRun } from "../../src/resources/cron-jobs/schedule.js";
import { invalid, refused, unique } from "../helpers/api.js";
import { query } from "../helpers/database.js";
import { anySchedule, textsOf } from "../helpers/schedules.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
beforeEach(() => void vi.stubEnv("TZ", "UTC"));
afterEach(() => void vi.unstubAllEnvs());

async function siteOn(limits = {}) {
  const plan = await server.root.plan(limits);
  const user = await server.root.tenant({ plan_id: plan.id });
  const { id } = await user.domain();
  const add = (fields) =>
    user.post("/v1/cron-jobs", { domain_id: id, task_name: unique("job"), command: "true", ...fields });
  return { plan, user, id, add };
}

const scheduleOf = (line) => {
  const [minute, hour, day_of_month, month, day_of_week] = line.split(" ");
  return { minute, hour, day_of_month, month, day_of_week };
};

test("a job's life", async () => {
  const { user, id, add } = await siteOn();
  const fields = { task_name: "", command: "date +%F\r\n", minute: 0, hour: "", month: "JAN, 2-12" };
  const hour = 3_600_000;
  const next_run = new Date((Math.floor(server.freeze() / hour) + 1) * hour).toISOString();
  const { status, data } = await add(fields);
  expect([status, data]).toEqual([
    201,
    {
      id: expect.any(String),
      user_id: user.owner.id,
      domain_id: id,
      task_name: "date +%F",
      command: "date +%F",
      ...scheduleOf("0 * * jan,2-12 *"),
      enabled: true,
      next_run,
      last_run: null,
      email_on_error: false,
      email_recipient: "",
      timeout_seconds: 0,
      provisioning: "recorded",
      provisioning_error: "",
      created_at: expect.any(String),
    },
  ]);
  expect(await add(fields)).toMatchObject(refused(409, "ALREADY_EXISTS"));
  expect((await server.root.get(`/v1/cron-jobs?domain_id=${id}`)).data).toEqual([data]);

  const toggle = async (body) => (await user.post(`/v1/cron-jobs/${data.id}/toggle`, body)).data;
  const off = { ...data, enabled: false, next_run: null };
  expect([await toggle([]), await toggle({ enabled: false }), await toggle()]).toEqual([off, off, data]);
  await user.delete(`/v1/cron-jobs/${data.id}`);
  expect((await user.get("/v1/cron-jobs")).data).toEqual([]);
});

test("what cron would refuse, misread or never run is refused", async () => {
  const { add } = await siteOn();
  const bad = {
    minute: [60, -1, "5/10", "*/0", "*/90", "50-10", "1,,2", "1 2", "1.5", "*\n*"],
    hour: [24, "mon"],
    day_of_month: [0, 32, "L", "15W", "?"],
    month: [0, 13, "january"],
    day_of_week: [8, "fri-sun", "1#2", "5L"],
    command: ["", "a\nb", "a\0", "a".repeat(999), "%".repeat(500), "é".repeat(500)],
  };
  for (const [field, values] of Object.entries(bad)) {
    for (const value of values)
      expect(await add({ [field]: value }), `${value}`).toMatchObject(invalid(field));
  }
  expect(await add({ day_of_month: 30, month: "feb" })).toMatchObject(invalid("day_of_month"));
  expect((await add({ command: "a".repeat(998) })).status).toBe(201);
});

const lineIn = (job) => `${lineOf(job)} | ${job.command}`;

test("a schedule is read wherever people write it, on create and on update", async () => {
  const { user, add } = await siteOn();
  const nicknames = Object.entries({
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@Midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@ANNUALLY": "0 0 1 1 *",
    "30  2 1,15 JAN-jun Mon": "30 2 1,15 jan-jun mon",
  }).flatMap(([text, line]) =>
    [{ minute: text }, { schedule: text }, { command: `${text}  true` }].map((sent) => [
      sent,
      `${line} | true`,
    ]),
  );
  for (const [sent, expected] of [
    ...nicknames,
    [{ command: "*/5 * * * * php  job.php 1 2" }, "*/5 * * * * | php  job.php 1 2"],
    [{ schedule: "0, 30 2 * * *", hour: "", month: "*" }, "0,30 2 * * * | true"],
    [{ schedule: "00 0 * * sun", minute: "@weekly", day_of_week: 7 }, "00 0 * * 7 | true"],
    [{ command: '30 2 * * * date "+\\%F"', schedule: "30 2 * * *" }, '30 2 * * * | date "+%F"'],
  ]) {
    expect(lineIn((await add(sent)).data), JSON.stringify(sent)).toBe(expected);
    const { id } = (await add({ schedule: "1 1 1 1 1" })).data;
    expect(lineIn((await user.patch(`/v1/cron-jobs/${id}`, sent)).data)).toBe(expected);
  }
  expect((await add({ task_name: "", command: "@daily php job.php" })).data.task_name).toBe("php job.php");
});

test("a crontab's escape is undone with a warning, and any other command stays as it is", async () => {
  const { add } = await siteOn();
  expect((await add({ command: String.raw`date "+\%F \%T" | tr '\n' x` })).body).toMatchObject({
    data: { command: String.raw`date "+%F %T" | tr '\n' x` },
    warnings: [expect.stringContaining("was read as %")],
  });
  for (const command of ["7z a b.7z *", "2>&1 true", "2024/run.sh", "date +%F", String.raw`echo "\\%"`])
    expect(lineIn((await add({ command })).data)).toBe(`* * * * * | ${command}`);
});

test("what could mean two things is refused by name, and changes nothing", async () => {
  const { user, add } = await siteOn();
  const job = (await add()).data;
  for (const [sent, field, cause] of [
    ...["minute", "schedule"].map((field) => [{ [field]: "@reboot" }, field, "@reboot"]),
    [{ command: "@reboot true" }, "command", "@reboot"],
    [{ command: "@every 5m true" }, "command", "none of @hourly"],
    [{ hour: "@daily" }, "hour", "@daily"],
    [{ schedule: "daily" }, "schedule", "five fields"],
    [{ schedule: "0 30 2 * * *" }, "schedule", "not 6"],
    [{ schedule: "30 24 * * *" }, "schedule", "hour has"],
    [{ schedule: "0 0 30 2 *" }, "day_of_month", "never comes"],
    [{ command: "30 2 * * php job.php" }, "command", "day_of_week has"],
    [{ command: '"30 2 * * *" true' }, "command", "schedule"],
    [{ command: "0 30 2 * * * true" }, "command", "seconds"],
    [{ command: "0 30 2 * * MON true" }, "command", "seconds"],
    [{ command: "30 2 * * *" }, "command", "no command"],
    [{ command: "@daily" }, "command", "no command"],
    [{ command: "# 30 2 * * * true" }, "command", "comment"],
    [{ command: "30 2 * * * root true" }, "command", "names the user"],
    [{ command: `@daily ${user.owner.username} true` }, "command", "names the user"],
    [{ command: "30 2 * * * date +%F" }, "command", "bare %"],
    [{ command: String.raw`echo "100% \%"` }, "command", "escape"],
    [{ command: "30 2 * * * true", minute: "*" }, "command", "the field minute"],
    [{ command: "@daily true", schedule: "@hourly" }, "command", "but schedule has"],
    [{ minute: "@daily", hour: 2 }, "minute", "the field hour"],
    [{ schedule: "0 0 * * mon", day_of_month: "1-31" }, "schedule", "day_of_month"],
    [{ minute: 30, hour: 2, weekday: 1 }, "weekday", "day_of_week"],
    [{ timeout: 30 }, "timeout", "timeout_seconds"],
    [{ timeout_seconds: -1 }, "timeout_seconds", "whole number"],
    [{ email_recipient: "a@b.org\nBcc: c@d.org" }, "email_recipient", "one line"],
  ]) {
    for (const { status, body } of [await add(sent), await user.patch(`/v1/cron-jobs/${job.id}`, sent)])
      expect([status, body.field, body.details], JSON.stringify(sent)).toEqual([
        400,
        field,
        expect.stringContaining(cause),
      ]);
  }
  expect((await user.get("/v1/cron-jobs")).data).toEqual([{ ...job, next_run: expect.any(String) }]);
});

test("an update changes only what it names, and a stored command is not read anew", async () => {
  const { user, add } = await siteOn();
  const alerts = { email_on_error: true, email_recipient: "ops@example.org", timeout_seconds: 30 };
  const job = (await add({ schedule: "30 2 30 * *", enabled: false, ...alerts })).data;
  const at = `/v1/cron-jobs/${job.id}`;
  expect(job).toMatchObject(alerts);
  expect((await user.get(at)).data).toEqual(job);
  expect((await user.patch(at, { hour: 3 })).data).toEqual({ ...job, hour: "3" });
  expect(await user.patch(at, { month: 2 })).toMatchObject(invalid("day_of_month"));
  expect(await user.patch(at, { command: "" })).toMatchObject(invalid("command"));
  expect(await user.patch(at, { domain_id: (await user.domain()).id })).toMatchObject(invalid("domain_id"));
  const cleared = { email_on_error: false, email_recipient: "", timeout_seconds: 0 };
  expect((await user.patch(at, { ...cleared, task_name: "" })).data).toMatchObject({
    ...cleared,
    task_name: "true",
  });

  const command = String.raw`30 2 * * * date "+\%F"`;
  await query(server.databaseUrl, "update cron_jobs set command = $1 where id = $2", [command, job.id]);
  expect((await user.patch(at, { ...job, command })).data).toEqual({ ...job, command });
});

test("with no back end a job has no logs and cannot run, and a suspension is named first", async () => {
  const { user, id, add } = await siteOn();
  const at = `/v1/cron-jobs/${(await add()).data.id}`;
  expect((await user.get(`${at}/logs`)).body).toMatchObject({ data: [], total: 0 });
  const run = async () => (await server.root.post(`${at}/run`)).body;
  expect(await run()).toMatchObject({ code: "CONFLICT", details: expect.stringContaining("back end cron") });
  await server.root.post(`/v1/domains/${id}/suspend`);
  expect(await run()).toMatchObject({ code: "CONFLICT", details: expect.stringContaining("suspended") });
  await server.root.post(`/v1/accounts/${user.owner.id}/suspend`);
  expect((await run()).reason).toBe("ACCOUNT_SUSPENDED");
});

// From noon on Tuesday, 1 January 2030.
test.each([
  ["0 0 13 * fri", "2030-01-04T00:00"],
  ["0 0 1-31 * fri", "2030-01-02T00:00"],
  ["0 0 */2 * fri", "2030-01-11T00:00"],
  ["0 0 2 * */7", "2030-06-02T00:00"],
  ["0 0 * * 6-7", "2030-01-05T00:00"],
  ["0 0 * * 7", "2030-01-06T00:00"],
  ["0 0 30 2 mon", "2030-02-04T00:00"],
  ["0 0 29 2 *", "2032-02-29T00:00"],
  ["0 0 1,30 2,3 *", "2030-02-01T00:00"],
  ["0 12 * * *", "2030-01-02T12:00"],
])("%s is next due at %s", (line, expected) =>
  expect(nextRun(scheduleOf(line), new Date("2030-01-01T12:00Z"))).toEqual(new Date(`${expected}Z`)),
);

test("schedules follow the server's time zone and its summer time", () => {
  vi.stubEnv("TZ", "Europe/Berlin");
  const due = (after) => nextRun(scheduleOf("30 2 * * *"), new Date(after));
  // A skipped time is due as the clocks change, and a repeated one only once.
  expect(due("2030-03-31T00:00Z")).toEqual(new Date("2030-03-31T01:00Z"));
  expect(due("2030-10-27T01:10Z")).toEqual(new Date("2030-10-28T01:30Z"));
  vi.stubEnv("TZ", "Asia/Tokyo");
  expect(nextRun(scheduleOf("0 9 * * *"), new Date("2030-01-01T12:00Z"))).toEqual(
    new Date("2030-01-02T00:00Z"),
  );
});

/** cron's own rule, tried on each day of 45 years. */
function search({ minute, hour, day_of_month, month, day_of_week }, after) {
  const needsBoth = day_of_month.text[0] === "*" || day_of_week.text[0] === "*";
  const day = new Date(after);
  for (let count = 0; count < 45 * 366; count++, day.setUTCDate(day.getUTCDate() + 1)) {
    const byDate = day_of_month.values.includes(day.getUTCDate());
    const byWeekday = day_of_week.values.some((value) => value % 7 === day.getUTCDay());
    if (
      !month.values.includes(day.getUTCMonth() + 1) ||
      !(needsBoth ? byDate && byWeekday : byDate || byWeekday)
    )
      continue;
    const times = hour.values.flatMap((h) => minute.values.map((m) => new Date(day).setUTCHours(h, m, 0, 0)));
    const due = times.filter((time) => time > after.getTime());
    if (due.length > 0) return new Date(Math.min(...due));
  }
}

test("next_run agrees with cron's rule on any schedule", () => {
  const anyTime = fc.date({ min: new Date("2026-01-01"), max: new Date("2040-01-01"), noInvalidDate: true });
  const agrees = (schedule, now) =>
    void expect(nextRun(textsOf(schedule), now)).toEqual(search(schedule, now));
  fc.assert(fc.property(anySchedule, anyTime, agrees), { numRuns: 2000 });
});

test("cron_jobs_enabled guards all but switching off", async () => {
  const { plan, user, add } = await siteOn();
  const [at, other] = [await add(), await add()].map(({ data }) => `/v1/cron-jobs/${data.id}`);
  const toggle = `${at}/toggle`;
  await server.root.patch(`/v1/plans/${plan.id}`, { cron_jobs_enabled: false });
  expect((await user.post(toggle)).data.enabled).toBe(false);
  expect((await user.patch(other, { enabled: false })).data.enabled).toBe(false);
  const edits = [await user.patch(at, { enabled: true }), await user.patch(at, { command: "false" })];
  for (const reply of [await user.post(toggle), await add(), await user.post(`${at}/run`), ...edits]) {
    expect(reply).toMatchObject(refused(403, "PLAN_LIMIT_REACHED"));
  }
});

test("max_cron_jobs holds under 20 concurrent creates", async () => {
  const { add } = await siteOn({ max_cron_jobs: 3 });
  const replies = await Promise.all(Array.from({ length: 20 }, () => add()));
  expect(replies.map(({ status }) => status).sort()).toEqual([...Array(3).fill(201), ...Array(17).fill(403)]);
});
