import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";

/** These describe the build, the machine or the moment, and nothing that is stored. They need only answer. */
const NOT_STORED =
  /^\/(health|v1\/(api-spec|openapi|schema|postman|rate-limit|scopes|webhook-events|server\/(status|metrics)|accounts\/[^/]+\/resource-usage|license\/(status|plan|features)))/;

/** By the words before it in a path. A route that has none here keeps its blank, and so fails `read`. */
function idsOf(made) {
  return {
    accounts: made.account.id,
    "api-keys": made.revoked.id,
    backups: made.backup.filename,
    "cron-jobs": made.job.id,
    domains: made.domain.id,
    "dns/zones": made.domain.id,
    "cloudflare/zones": made.zone.id,
    "email-accounts": made.mailbox.id,
    "ftp-accounts": made.ftp.id,
    plans: made.plan.id,
    webhooks: made.webhook.row.id,
  };
}

function targetOf({ path, request }, made) {
  const filled = path.replace(/\{\w+\}/g, (blank, at) => {
    const found = Object.entries(idsOf(made)).find(([name]) => path.slice(0, at).endsWith(`/${name}/`));
    return found?.[1] ?? blank;
  });
  const query = {};
  for (const { name, required } of request.query_params) {
    if (name === "user_id" && path.startsWith("/v1/files")) query.user_id = made.account.id;
    if (name === "path" && required) query.path = made.page;
    if (name === "key_id" && path === "/v1/analytics") query.key_id = made.revoked.id;
    if (name === "key_id" && path === "/v1/unused-scopes") query.key_id = made.keys.expiring.id;
    if (name === "month") query.month = new Date().toISOString().slice(0, 7);
    if (name === "from") query.from = made.window.from;
    if (name === "to") query.to = made.window.to;
  }
  return `${filled}?${new URLSearchParams(query)}`;
}

/** A target for each GET route that the server lists, and for the rows that those leave out. */
export async function targetsOf(root, made) {
  const hour = Math.floor(Date.now() / 3_600_000);
  const at = (offset) => new Date((hour + offset) * 3_600_000).toISOString();
  const window = { from: at(-1), to: at(2) };
  const reply = await root.get("/v1/api-spec");
  const { endpoints } = reply.data ?? reply.body;
  const inSite = `user_id=${made.account.id}&path=${made.domain.document_root}`;
  return [
    ...endpoints.filter(({ method }) => method === "GET").map((each) => targetOf(each, { ...made, window })),
    `/v1/ssl/domains/${made.other.id}`,
    `/v1/files?${inSite}`,
    `/v1/files/download?${inSite}/logo.bin`,
  ];
}

/** What each target says. All must succeed. */
export async function read(root, targets) {
  const answers = {};
  for (const target of targets) {
    const reply = await root.get(target);
    expect(reply.status, `${target}: ${reply.body?.details}`).toBe(200);
    if (!NOT_STORED.test(target))
      answers[target] = reply.data ?? createHash("sha256").update(reply.bytes).digest("hex");
  }
  return answers;
}

/** Each use of a key moves these, and reading is a use. */
const isUsage = (row, field) => /^(last_used_|request_count)/.test(field) && row.name !== "Revoked";

/** What `before` has that `after` has lost or changed. It may have gained fields and rows. */
export function losses(before, after, place = "") {
  if (Array.isArray(before) && Array.isArray(after)) {
    const left = [...after];
    return before.flatMap((row, index) => {
      const at = left.findIndex((other) => (row?.id ? other.id === row.id : losses(row, other).length === 0));
      return losses(row, at < 0 ? left[0] : left.splice(0, at + 1).at(-1), `${place}[${index}]`);
    });
  }
  if (before?.constructor === Object && after?.constructor === Object)
    return Object.keys(before)
      .filter((field) => !(isUsage(before, field) && field in after))
      .flatMap((field) => losses(before[field], after[field], `${place} ${field}`));
  return isDeepStrictEqual(before, after)
    ? []
    : [`${place}: ${JSON.stringify(before)} became ${JSON.stringify(after)}`];
}
