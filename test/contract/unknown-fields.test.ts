import { describe, expect, test } from "vitest";
import { services } from "../../gen/services.js";
import { describeEndpoints } from "../../src/contract/endpoints.js";
import { flatFieldsOf } from "../../src/contract/fields.js";
import { restrictionsOf } from "../../src/contract/near-miss.js";
import { checkUnknownNames } from "../../src/contract/unknown-fields.js";
import { listWarnings, warningsHeader } from "../../src/contract/warnings.js";

const endpoints = describeEndpoints(Object.values(services));

/** The warnings, or the refusal's details. */
function check(name, source, dialect = "rest") {
  const [endpoint, warnings] = [endpoints.find(({ rpc }) => rpc.name === name), []];
  try {
    checkUnknownNames(endpoint, source, dialect, warnings);
    return warnings;
  } catch (error) {
    if (error.status !== 400) throw error;
    return error.details;
  }
}

const suggesting = (field) => expect.stringMatching(new RegExp(`is not a field.*did you mean.* ${field}\\b`));

describe("a name that is meant for a restriction is refused", () => {
  test.each([
    [
      "CreateKey",
      "ip_whitelist",
      "ip_whitelst allowed_ips allowedIPs IP-Whitelist ip_allowlist ip_white_list",
    ],
    [
      "UpdateKey",
      "ip_whitelist",
      "whitelist ips ip_addresses allowed_cidrs ipwhitelist ip_restrictions allow_list",
    ],
    ["CreateKey", "expires_at", "expires expiry expire_at expiration_date valid_until expirse_at EXPIRES_AT"],
    [
      "UpdateKey",
      "expires_in",
      "ttl days expires_in_weeks expires_in_days lifetime expire_days valid_for expiresAfter",
    ],
    ["CreateKey", "require_nonce", "nonce nonce_required requires_nonce strict_signing"],
    [
      "CreatePlan",
      "disk_quota_mb",
      "disk_quota disk_quota_gb diskquota quota disk_space storage_mb max_disk",
    ],
    ["UpdatePlan", "monthly_bandwidth_mb", "bandwidth bandwith_mb bwlimit monthly_traffic bandwidth_limit"],
    ["CreatePlan", "max_domains", "max_domain domains domain_limit max_sites maxdomains max_domians"],
    ["CreatePlan", "max_databases", "max_db maxdbs databases maxsql"],
    ["CreatePlan", "max_email_accounts", "max_emails max_mailboxes email_accounts"],
    ["CreatePlan", "ssh_access_enabled", "ssh ssh_enabled allow_ssh"],
    ["CreateMailbox", "quota_mb", "quota qouta quota_gb mailbox_size limit max_size disk_quota_mb"],
    ["UpdateFtpAccount", "quota_mb", "quota Quota quotaMB size_limit"],
    ["CreateCronJob", "day_of_week", "weekday weekdays dow day_of_weak dayofweek week_day days"],
    ["CreateCronJob", "day_of_month", "day dom monthday"],
    ["CreateCronJob", "minute", "minutes min mins minuet"],
    [
      "CreateCronJob",
      "schedule",
      "cron cron_expression cron_schedule shedule frequency interval run_at_time",
    ],
    ["CreateCronJob", "timeout_seconds", "timeout time_out timeout_ms max_runtime max_execution_time"],
    ["UpdateCronJob", "day_of_week", "weekday dow"],
    ["UpdateCronJob", "schedule", "cron expression"],
    ["UpdateCronJob", "timeout_seconds", "timeout"],
    ["CreateAccount", "plan_id", "plan package plan_name"],
    ["CreateBackup", "domain_ids", "domain_id domains domain_names"],
    ["CreateBackupSchedule", "retention_count", "retention keep retention_days"],
  ])("%s, %s: %s", (rpc, field, names) => {
    for (const name of names.split(" ")) expect(check(rpc, { [name]: 1 }), name).toEqual(suggesting(field));
  });

  test("with a letter lost, doubled or swapped, or in another case, in every request", () => {
    for (const { rpc, method } of endpoints) {
      const shown = method === "PATCH" ? flatFieldsOf(rpc.output) : [];
      const taken = [...flatFieldsOf(rpc.input), ...shown].map(({ name }) => name);
      for (const { name } of restrictionsOf(rpc.input)) {
        const slips = [...name].flatMap((char, at) => [
          name.slice(0, at) + name.slice(at + 1),
          name.slice(0, at) + char + name.slice(at),
          name.slice(0, at) + name.slice(at + 1, at + 2) + char + name.slice(at + 2),
        ]);
        for (const slip of [name.toUpperCase(), ...slips].filter((each) => !taken.includes(each)))
          expect(check(rpc.name, { [slip]: 1 }), `${rpc.name} ${slip}`).toEqual(suggesting(name));
      }
    }
  });

  test("inside a message, a list's wrapper, or an object of the caller's invention", () => {
    expect(check("CreatePlan", { settings: { diskQuota: 1 } }, "protobuf")).toMatch(/^"settings.diskQuota"/);
    expect(check("UpdateKey", { ipWhitelist: { value: [] } }, "protobuf")).toMatch(/mean ipWhitelist.values/);
    const patterns = [{ name: "a" }, { name: "b", record_type: "TXT" }];
    expect(check("CreateKey", { dns_records: patterns })).toMatch(/^"dns_records\[1].record_type"/);
    expect(check("UpdateKey", { dnsRecords: { values: patterns } }, "protobuf")).toEqual(suggesting("type"));
    expect(check("CreatePlan", { limits: { max_domains: 1 } })).toEqual(suggesting("max_domains"));
    expect(check("CreateKey", { metadata: { environment: "staging" } })).toHaveLength(1);
  });

  test("behind any number of other unknown fields", () => {
    const others = (length) => Object.fromEntries(Array.from({ length }, (_, index) => [`x${index}`, 1]));
    expect(check("CreateKey", { ...others(1500), expires: 1 })).toEqual(suggesting("expires_in"));
    expect(check("CreateKey", { ...others(2500), expires: 1 })).toMatch(/more than 2000 unknown fields/);
    expect(check("CreateDomain", others(2500))).toHaveLength(2500);
  });
});

test.each([
  ["UpdatePlan", "git_enabled max_git_repositories oversell_ratio php_max_children php_max_input_time"],
  ["CreatePlan", "price user_id account_id is_default currency colour"],
  [
    "CreateKey",
    "colour note notes metadata tags comment label data created_by client_id source last_used_ip",
  ],
  ["CreateMailbox", "send_welcome_email display_name used_quota_mb"],
  ["CreateCronJob", "description name user_id notify"],
])("%s only warns of %s", (rpc, names) => {
  for (const name of names.split(" "))
    expect(check(rpc, { [name]: 1 })).toEqual([expect.stringContaining(`"${name}" was ignored`)]);
});

test("a PATCH may send back the row that it read", () => {
  for (const { rpc } of endpoints.filter(({ method }) => method === "PATCH")) {
    const row = Object.fromEntries(flatFieldsOf(rpc.output).map(({ name }) => [name, 1]));
    expect(check(rpc.name, row), rpc.name).toBeInstanceOf(Array);
  }
});

test("a slip in any other name is a warning with the right one", () => {
  expect(check("CreateKey", { descripton: "" })).toEqual([
    'Unknown field "descripton" was ignored: did you mean description?',
  ]);
});

test("warnings are bounded, and their header is ASCII", () => {
  const warnings = Array.from({ length: 150 }, (_, index) => `${index} ş\r\n${"x".repeat(index * 10)}`);
  const listed = listWarnings([...warnings, ...warnings]);
  expect(listed.slice(99)).toEqual([`${warnings[99].slice(0, 500)}…`, "And 50 more warnings"]);
  const header = warningsHeader(warnings);
  expect(header).toMatch(/^[ -~]{1,2048}$/);
  const kept = JSON.parse(header).slice(0, -1);
  expect(JSON.parse(header)).toEqual([
    ...warnings.slice(0, kept.length),
    `And ${150 - kept.length} more warnings`,
  ]);
});
