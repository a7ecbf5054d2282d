import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { nextRun } from "../../src/resources/cron-jobs/schedule.js";
import { invalid, refused, unique } from "../helpers/api.js";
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
    minute: [60, -1, "5/10", "*/0", "*/90", "50-10", "1,,2", "1 2", "@daily", "1.5", "*\n*"],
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

test("cron_jobs_enabled guards creating and switching on", async () => {
  const { plan, user, add } = await siteOn();
  const toggle = `/v1/cron-jobs/${(await add()).data.id}/toggle`;
  await server.root.patch(`/v1/plans/${plan.id}`, { cron_jobs_enabled: false });
  expect((await user.post(toggle)).data.enabled).toBe(false);
  for (const reply of [await user.post(toggle), await add()]) {
    expect(reply).toMatchObject(refused(403, "PLAN_LIMIT_REACHED"));
  }
});

test("max_cron_jobs holds under 20 concurrent creates", async () => {
  const { add } = await siteOn({ max_cron_jobs: 3 });
  const replies = await Promise.all(Array.from({ length: 20 }, () => add()));
  expect(replies.map(({ status }) => status).sort()).toEqual([...Array(3).fill(201), ...Array(17).fill(403)]);
});
