import { randomUUID } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { readSettings } from "../../src/app/settings.js";
import { job } from "../../src/host/cron/contract.js";
import { hostOf } from "../../src/host/machine/layout.js";
import { sift } from "../../src/host/machine/sift.js";
import { systemNameOf } from "../../src/host/machine/system-users.js";
import { site } from "../../src/host/web/contract.js";
import { http2In } from "../../src/host/web/nginx-http2.js";
import { renderBase, renderSite } from "../../src/host/web/nginx-text.js";

const host = hostOf(readSettings({}, {}));
const id = randomUUID();
const account = { id, username: "alice" };
const php = {
  version: "8.2",
  memory_limit: -1,
  max_execution_time: -1,
  upload_max_filesize: -1,
  post_max_size: 8,
};
const route = { id, path: "/old", destination: "/new", status: "301" };
const SITE = {
  id,
  account,
  name: "a.test",
  www: true,
  documentRoot: "a",
  suspended: false,
  php,
  redirects: [route],
  httpsNames: ["a.test"],
};
const JOB = { id, account, schedule: "*/5 * 1-3 jan,feb *", command: "true", timeoutSeconds: 0 };

const awkward = fc.string({ unit: fc.constantFrom(..."a/. \"'\\$;{}#%\n\r\t\0é\u2028\ud800"), maxLength: 6 });
function accepted(shape, value) {
  try {
    return shape(value, "value");
  } catch {
    return undefined;
  }
}

test.each([
  ...["/etc", "..", "../a", "a/../../b", "a/..", 'a"', "a\\", "$uri", "a\n"].map((documentRoot) => ({
    documentRoot,
  })),
  ...["a.test;", "*.test", "~.*", "A.test", "../a.test", "a.test b.test", "panelgate-probe", ""].map(
    (name) => ({ name }),
  ),
  ...["8.2/..", "8", 8.2].map((version) => ({ php: { ...php, version } })),
  ...["1\nx=y", 1.5, -2, null].map((memory_limit) => ({ php: { ...php, memory_limit } })),
  ...["old", '/a"', "/a\\"].map((path) => ({ redirects: [{ ...route, path }] })),
  ...["/$host", '/"', "/a b", "text", "@named"].map((destination) => ({
    redirects: [{ ...route, destination }],
  })),
  { redirects: [{ ...route, status: "200" }] },
  { account: { ...account, username: "-a" } },
  { certificateId: "/etc/a.pem" },
  { include: "/etc/a.conf" },
])("a site with %j is refused", (change) => {
  expect(accepted(site, SITE)).toBeDefined();
  expect(accepted(site, { ...SITE, ...change })).toBeUndefined();
});

test("whatever the contract lets through stays between its quotes", () => {
  const skeleton = (value) => renderSite(host, value, { phpSocket: "/s" }).replace(/"[^"\\\n]*"/g, '""');
  for (const vary of [
    (text) => ({ documentRoot: text }),
    (text) => ({ redirects: [{ ...route, path: `/${text}` }] }),
    (text) => ({ redirects: [{ ...route, destination: `/${text}` }] }),
  ]) {
    const passed = fc
      .sample(awkward, 2000)
      .flatMap((text) => accepted(site, { ...SITE, ...vary(text) }) ?? []);
    expect(passed.length).toBeGreaterThan(100);
    expect(new Set(passed.map(skeleton))).toEqual(new Set([skeleton(SITE)]));
  }
});

test("no limit is written as PHP reads it", () => {
  expect(renderSite(host, SITE, { phpSocket: "/s" })).toContain(
    String.raw`"memory_limit=-1\nmax_execution_time=0\nupload_max_filesize=0\npost_max_size=8M"`,
  );
});

test.each([
  ["1.22.1-9+deb12u2", /:443 ssl http2;/, /http2 on/],
  ["1.26.3-3+deb13u1", /:443 ssl;\n {2}http2 on;/, /listen .*http2/],
])("HTTP/2 is switched on as nginx %s wants it", (version, wanted, unwanted) => {
  const http2 = http2In(version);
  const secure = renderSite(host, SITE, { certificateFile: "/c", http2 });
  for (const text of [renderBase(host, "/sites.conf", http2), secure]) {
    expect(text).toMatch(wanted);
    expect(text).not.toMatch(unwanted);
  }
});

test("a job is one line, with five fields of a schedule", () => {
  expect(accepted(job, JOB)).toEqual(JOB);
  const commands = ["a\nb", "a\r", "a\0", ""].map((command) => ({ command }));
  const schedules = ["@reboot", "* * * *", "* * * * * root", "A=b * * * *"].map((schedule) => ({ schedule }));
  expect([...commands, ...schedules].filter((change) => accepted(job, { ...JOB, ...change }))).toEqual([]);
});

test("any username gives a portable system name", () => {
  expect(systemNameOf("9.a", 70_000)).toBe("pg-9_a-70000");
  expect(systemNameOf("a.".repeat(16), 2_000_000_000)).toMatch(/^[a-z][a-z0-9_-]{31}$/);
});

test("sifting finds each faulty item, and costs one check when there is none", async () => {
  let checks = 0;
  async function check(items) {
    checks++;
    if (items.some((item) => item < 0)) throw new Error("negative");
  }
  expect([await sift([1, 2, 3, 4, 5], check), checks]).toEqual([new Map(), 1]);
  expect([...(await sift([1, -2, 3, 4, -5], check)).keys()]).toEqual([-2, -5]);
});

test("settings are refused with their names", () => {
  for (const flags of [
    { backEnds: "apache" },
    { hostPorts: "http=0" },
    { hostAddress: "a; b" },
    { hostRoot: "/a b" },
  ])
    expect(() => hostOf(readSettings(flags, {}))).toThrow(/^--(back-ends|host-)/);
});
