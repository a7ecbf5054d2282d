// One of everything, and a valid request for any RPC that acts on it.
import { Format } from "../../gen/panelgate/v1/options_pb.js";
import { flatFieldsOf } from "../../src/contract/fields.js";
import { unique } from "./api.js";
import { backUp } from "./backups.js";
import { makeCertificate, pemOf } from "./certificates.js";

const password = "correct horse";

/** A customer of the key's owner, or one more site of `customer`, with a row of every kind. `mark` is in every name. */
export async function makeEstate(api, { receiver, cloudflare }, customer = undefined) {
  const mark = unique("m");
  const plan = await api.plan({ name: mark });
  const spare = await api.plan({ name: `${mark} spare` });
  const account =
    customer ?? (await api.account({ username: mark, email: `${mark}@example.com`, plan_id: plan.id }));
  const user_id = account.id;
  const domain = await api.domain({ name: `${mark}.com`, user_id });
  const domain_id = domain.id;
  const onDomain = (path, fields) => api.create(`/v1/domains/${domain_id}/${path}`, fields);
  const pem = pemOf(await makeCertificate({ names: [domain.domain] }));
  await api.post(`/v1/ssl/domains/${domain_id}/upload`, pem);
  await api.patch(`/v1/domains/${domain_id}/php`, { memory_limit: 128 });
  if (customer) await api.delete("/v1/files", { user_id, paths: ["a.txt", "b.txt", "a.zip"] });
  for (const name of ["a.txt", "b.txt", "trashed"])
    await api.create("/v1/files", { user_id, name, content: mark });
  await api.post("/v1/files/compress", { user_id, source_paths: ["a.txt"], archive_path: "a.zip" });
  const mysqlUser = await onDomain("databases", { database_name: mark, database_user: mark, password });

  const key = await api.key({ name: mark, user_id });
  await key.key({ name: `${mark} child` });
  // Reading it counts that use now, and not while a test compares rows.
  await api.get(`/v1/api-keys/${key.id}`);

  const { token, zones } = cloudflare.account();
  const zone = `/v1/cloudflare/zones/${zones[0].id}`;
  const credentials = await api.put("/v1/cloudflare/credentials", { api_token: token });
  const record = await api.post(`${zone}/dns`, { type: "A", name: mark, content: "192.0.2.1" });

  /** By the word before an id in a path, or by a field's name. */
  const ids = {
    accounts: user_id,
    user_id,
    domains: domain_id,
    domain_id,
    domain_ids: [domain_id],
    plans: spare.id,
    plan_id: plan.id,
    "api-keys": key.id,
    created_by_key_id: key.id,
    descendant_of: key.id,
    subdomains: (await onDomain("subdomains", { name: "shop" })).id,
    redirects: (await onDomain("redirects", { source_path: `/${mark}`, destination_url: "/new" })).id,
    "email-forwarders": (await onDomain("email-forwarders", { source: "old", destination: "a@example.com" }))
      .id,
    databases: mysqlUser.id,
    "mysql-users": mysqlUser.id,
    "email-accounts": (await api.create("/v1/email-accounts", { domain_id, username: "ana", password })).id,
    "ftp-accounts": (await api.create("/v1/ftp-accounts", { user_id, domain_id, username: mark, password }))
      .id,
    "cron-jobs": (await api.create("/v1/cron-jobs", { domain_id, command: `echo ${mark}` })).id,
    records: (await api.create(`/v1/dns/zones/${domain_id}/records`, { type: "TXT", content: mark })).id,
    trash: (await api.delete("/v1/files", { user_id, paths: ["trashed"] })).data.trashed[0].id,
    upload_id: (await api.post("/v1/files/upload", { user_id, target_path: "up", file: "", more: true })).data
      .upload_id,
    webhooks: (
      await api.create("/v1/webhooks", { name: mark, url: receiver.endpoint().url, events: ["key.expiring"] })
    ).id,
    backups: (await backUp(api, domain)).filename,
    "backup-schedules": (
      await api.create("/v1/backup-schedules", { user_id, name: mark, frequency: "monthly", enabled: false })
    ).id,
    // Only an administrator has one. The imports' own tests set one administrator against another.
    "backup-imports": domain_id,
    zone_id: zones[0].id,
    // A test key reaches no Cloudflare, and so has no record.
    record_id: record.data?.id ?? zones[0].id,
    resource_id: domain_id,
    actor_key_id: api.id,
  };
  ids.email_account_id = (await api.create("/v1/email-accounts", { domain_id, username: "bo", password })).id;
  const reply = { email_account_id: ids["email-accounts"], subject: mark, message: mark };
  ids["email-autoresponders"] = (await onDomain("email-autoresponders", reply)).id;
  ids.key_id = ids["api-keys"];
  ids.delivery_id = (await api.post(`/v1/webhooks/${ids.webhooks}/test`)).data.id;
  ids.subdomain_id = ids.subdomains;
  ids.credential_id = credentials.data?.id ?? domain_id;
  return { api, mark, ids, pem, token, zones, account, hookUrl: receiver.endpoint().url };
}

/** The fields by which a request names something that an account owns. */
export function idFieldsOf({ rpc, pathFields, path }) {
  const isId = (field) =>
    field.rule.format === Format.UUID || /(^|_)ids?$/.test(field.name) || pathFields.includes(field);
  // A service is the operator's, and belongs to no account.
  return path.startsWith("/v1/server/")
    ? []
    : flatFieldsOf(rpc.input)
        .filter(isId)
        .map(({ name }) => name);
}

export function idIn({ ids }, { path, route }, name) {
  const id = ids[name] ?? ids[new RegExp(`([\\w-]+)/\\{${name}\\}`).exec(path)?.[1]];
  if (!id) throw new Error(`Give the estate a row for ${name} of ${route}`);
  return id;
}

function samplesFor({ mark, pem, token, hookUrl }, rpcName) {
  const name = unique("n");
  const required = {
    ...pem,
    name,
    username: name,
    ftp_username: name,
    database_name: name,
    database_user: name,
    email: `${name}@example.com`,
    password,
    new_password: "another one",
    command: name,
    type: "A",
    content: "192.0.2.7",
    enabled: true,
    mode: "full",
    frequency: "monthly",
    api_token: token,
    url: hookUrl,
    events: ["key.expiring"],
    source: name,
    subject: name,
    message: name,
    source_path: `/${name}`,
    destination_url: "/elsewhere",
    path: "a.txt",
    paths: ["b.txt"],
    source_paths: ["a.txt"],
    destination_path: name,
    archive_path: `${name}.zip`,
    permissions: "600",
    new_name: name,
    upload_name: name,
  };
  const special = {
    CreateKey: { preset: "read_only" },
    CreateDomain: { name: `${name}.com` },
    CreateMailbox: { username: name },
    CreateEmailForwarder: { destination: "b@example.com" },
    CreateDnsRecord: { name },
    ImportDnsZone: { content: `${name} TXT imported` },
    DeleteDatabase: { database_name: mark },
    WriteFileContent: { content: mark },
    ExtractArchive: { archive_path: "a.zip" },
    UploadFile: { target_path: "up", file: "" },
    PurgeCloudflareCache: { purge_everything: true },
    RestoreBackup: { wait_seconds: 50 },
  };
  return { required, special: special[rpcName] };
}

/** Sends a request that is valid for the estate, but for any ids in `others`. */
export function requestFor(api, estate, endpoint, others = {}) {
  const { required, special } = samplesFor(estate, endpoint.rpc.name);
  const fields = {
    ...Object.fromEntries(
      flatFieldsOf(endpoint.rpc.input)
        .filter(({ rule }) => rule.required)
        .map(({ name }) => [name, required[name]]),
    ),
    ...special,
    ...Object.fromEntries(idFieldsOf(endpoint).map((name) => [name, idIn(estate, endpoint, name)])),
    ...others,
  };
  const given = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
  const path = endpoint.path.replace(/\{(\w+)\}/g, (_, name) => given[name]);
  if (endpoint.readsBody) return api.request(endpoint.method, path, given);
  return api.request(endpoint.method, `${path}?${new URLSearchParams(given)}`);
}
