import { expect } from "vitest";
import { unique } from "./api.js";

export const password = "correct horse";

/** A tenant with a domain, as its key's calls plus `site`. `limits` are those of a plan of its own. */
export async function customer(root, limits) {
  const user = await root.tenant(limits && { plan_id: (await root.plan(limits)).id });
  return { ...user, site: await user.domain() };
}

/** Valid bodies for creates. */
export const newMailbox = (site, fields) => ({
  domain_id: site.id,
  username: unique("m"),
  password,
  ...fields,
});
export const newFtpAccount = (fields) => ({ ftp_username: unique("f"), password, ...fields });
export const newMysqlUser = (site, fields) => ({
  domain_id: site.id,
  username: unique("u"),
  password,
  ...fields,
});
export const newDatabase = (fields) => ({
  database_name: unique("d"),
  database_user: unique("u"),
  password,
  ...fields,
});

/** What every new row of a domain has. */
export const recordedIn = (site) => ({
  id: expect.any(String),
  user_id: site.user_id,
  domain_id: site.id,
  provisioning: "recorded",
  provisioning_error: "",
  created_at: expect.any(String),
});

/** Sends 20 requests at once, and counts their outcomes: a status, or a refusal's reason. */
export async function race(send) {
  const counts = {};
  for (const { status, reason } of await Promise.all(Array.from({ length: 20 }, (_, index) => send(index)))) {
    counts[reason ?? status] = (counts[reason ?? status] ?? 0) + 1;
  }
  return counts;
}
