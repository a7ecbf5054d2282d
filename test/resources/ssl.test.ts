import { createPrivateKey, X509Certificate } from "node:crypto";
import { beforeAll, expect, test } from "vitest";
import { readBundle } from "../../src/resources/ssl/bundle.js";
import { requiredNames } from "../../src/resources/ssl/names.js";
import { revisedSchedule } from "../../src/resources/ssl/schedule.js";
import { DAY } from "../../src/support/time.js";
import { invalid, refused } from "../helpers/api.js";
import { makeCertificate, pemOf, rsa } from "../helpers/certificates.js";
import { dump } from "../helpers/database.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
let root;
let middle;
let shared;
let leaf;

const pathOf = ({ id }) => `/v1/ssl/domains/${id}`;
const upload = (domain, body, api = server.root) => api.post(`${pathOf(domain)}/upload`, body);
const leafFor = ({ domain }, options) => makeCertificate({ names: [domain], issuer: middle, ...options });
const storedChain = async ({ id }) =>
  (await server.sql("select full_chain from certificates where domain_id = $1", [id]))[0].full_chain;

beforeAll(async () => {
  root = await makeCertificate({ title: "Test Root", isCa: true });
  middle = await makeCertificate({ title: "Test Issuer", isCa: true, issuer: root });
  shared = await server.root.domain();
  leaf = await leafFor(shared);
});

test("an upload is described, sealed and announced, and goes with its account", async () => {
  const user = await server.root.tenant();
  const domain = await user.domain();
  expect(await user.get(pathOf(domain))).toMatchObject({
    status: 200,
    data: {
      has_ssl: false,
      status: "none",
      domain_name: domain.domain,
      names: [],
      expires_at: null,
      order: null,
    },
  });

  const names = [domain.domain, `*.${domain.domain}`];
  const made = await leafFor(domain, { names });
  const parsed = new X509Certificate(made.certificate);
  const { data } = await upload(domain, { ...pemOf(made), chain: middle.certificate }, user);
  expect(data).toMatchObject({
    has_ssl: true,
    status: "active",
    source: "upload",
    issuer: "Test Issuer",
    names,
    fingerprint: parsed.fingerprint256,
    expires_at: new Date(parsed.validTo).toISOString(),
    auto_renew: false,
    provisioning: "recorded",
  });
  expect((await user.get(pathOf(domain))).data).toEqual(data);
  expect(
    (await server.client(user).ssl.getCertificate({ domainId: domain.id })).ssl.certificate.names,
  ).toEqual(names);
  expect((await user.get(`/v1/domains/${domain.id}`)).data.ssl_enabled).toBe(true);
  const secret = made.private_key.split("\n")[2];
  const stored = await dump(server.databaseUrl);
  for (const form of [secret, Buffer.from(secret).toString("hex")]) expect(stored).not.toContain(form);

  await upload(domain, pemOf(await leafFor(domain)), user);
  await server.root.delete(`/v1/accounts/${user.owner.id}`);
  const events = (await server.root.get(`/v1/audit-log?resource_id=${data.id}`)).data;
  expect(events.map(({ action }) => action)).toEqual([
    "certificate.deleted",
    "certificate.replaced",
    "certificate.created",
  ]);
  expect(await server.sql("select from certificates where id = $1", [data.id])).toEqual([]);
});

test.each([
  ["saved on Windows", (pem) => `\uFEFF${pem.replaceAll("\n", "\r\n")}`],
  ["indented, after an export's notes", (pem) => `Bag Attributes\n  id: 01\n${pem.replace(/^/gm, "    ")}`],
  ["pasted into one line", (pem) => pem.replaceAll("\n", " ")],
  ["with its line breaks escaped twice", (pem) => pem.replaceAll("\n", "\\n")],
])("PEM %s is stored clean", async (_, mangle) => {
  const texts = { ...pemOf(leaf), chain: middle.certificate };
  const body = Object.fromEntries(Object.entries(texts).map(([name, pem]) => [name, mangle(pem)]));
  expect((await upload(shared, body)).status).toBe(200);
  expect(await storedChain(shared)).toBe(leaf.certificate + middle.certificate);
});

test("a chain is put in order, and a key among the certificates is not stored with them", async () => {
  const everything = root.certificate + leaf.private_key + leaf.certificate + middle.certificate;
  const body = { certificate: everything, private_key: everything, ca_bundle: middle.certificate };
  expect((await upload(shared, body)).status).toBe(200);
  expect(await storedChain(shared)).toBe(leaf.certificate + middle.certificate + root.certificate);
});

const ordersOf = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((item, at) => ordersOf(items.toSpliced(at, 1)).map((rest) => [item, ...rest]));

test("a chain with a cross-signed root is read in any order, less what is expired and not needed", async () => {
  const expired = { from: Date.now() - 2 * DAY, to: Date.now() - DAY };
  const again = ({ title, keys }, options) => makeCertificate({ title, keys, isCa: true, ...options });
  const old = await makeCertificate({ title: "Old Root", isCa: true });
  const cross = await again(root, { issuer: old });
  const [oldExpired, crossExpired] = [
    await again(old, expired),
    await again(root, { issuer: old, ...expired }),
  ];
  const back = await again(old, { issuer: root });
  const read = (chain) =>
    readBundle(
      { ...pemOf(leaf), chain: chain.map((each) => each.certificate).join("") },
      shared.domain,
      new Date(),
    );

  for (const [given, served] of [
    [
      [old, root, cross, middle],
      [middle, cross, old],
    ],
    [
      [middle, cross, oldExpired],
      [middle, cross],
    ],
    [
      [middle, crossExpired, root],
      [middle, root],
    ],
    [
      [middle, crossExpired, oldExpired, root],
      [middle, root],
    ],
    [[middle, await again(middle, { issuer: root, ...expired })], [middle]],
    [
      [middle, cross, back],
      [middle, cross, back],
    ],
  ]) {
    const wanted = [leaf, ...served].map((each) => each.certificate).join("");
    for (const chain of ordersOf(given)) expect((await read(chain)).full_chain).toBe(wanted);
  }
  await expect(read([middle, crossExpired])).rejects.toThrow('"Test Root", which expired');
  await expect(read([middle, await again(root, expired)])).rejects.toThrow('"Test Root", which expired');
});

test("traditional key forms, wildcards and self-signed certificates are taken", async () => {
  const below = await server.root.domain({ name: `shop.${shared.domain}` });
  for (const [type, algorithm] of [["pkcs1", rsa(2048)], ["sec1"]]) {
    const made = await makeCertificate({ names: [`*.${shared.domain}`], algorithm });
    const private_key = createPrivateKey(made.private_key).export({ type, format: "pem" });
    expect((await upload(below, { certificate: made.certificate, private_key })).data.has_ssl).toBe(true);
  }
});

const other = async (options) => pemOf(await leafFor(shared, options));
const locked = (type) => ({
  private_key: createPrivateKey(leaf.private_key).export({
    type,
    format: "pem",
    cipher: "aes-128-cbc",
    passphrase: "x",
  }),
});
const withoutLine = (pem) => pem.split("\n").toSpliced(2, 1).join("\n");

test.each([
  ["certificate", "BEGIN CERTIFICATE", () => ({ certificate: "hello" })],
  ["certificate", "not BEGIN PRIVATE KEY", () => ({ certificate: leaf.private_key })],
  ["certificate", "cut short", () => ({ certificate: leaf.certificate.slice(0, 200) })],
  ["certificate", "damaged", () => ({ certificate: withoutLine(leaf.certificate) })],
  ["certificate", "does not cover", () => other({ names: [`www.${shared.domain}`, `*.${shared.domain}`] })],
  ["certificate", "expired at", () => other({ from: Date.now() - 2 * DAY, to: Date.now() - DAY })],
  ["certificate", "not valid until", () => other({ from: Date.now() + DAY })],
  ["certificate", "serverAuth", () => other({ usage: "clientAuth" })],
  [
    "certificate",
    "must be signed with SHA-256",
    async () =>
      other({ issuer: await makeCertificate({ title: "Old", isCa: true, algorithm: rsa(2048, "SHA-1") }) }),
  ],
  ["private_key", "not the key", () => ({ private_key: middle.private_key })],
  ["private_key", "damaged", () => ({ private_key: withoutLine(leaf.private_key) })],
  ["private_key", "one key", () => ({ private_key: leaf.private_key + middle.private_key })],
  ["private_key", "passphrase", () => locked("pkcs8")],
  ["private_key", "has a passphrase", () => locked("sec1")],
  ["private_key", "2048", () => other({ algorithm: rsa(1024) })],
  ["chain", 'the next would be "Test Issuer"', () => ({ chain: root.certificate })],
  [
    "chain",
    "not an issuer",
    async () => ({ chain: (await makeCertificate({ title: "Test Issuer", isCa: true })).certificate }),
  ],
  [
    "chain",
    "expired at",
    async () => {
      const issuer = await makeCertificate({ title: "Old", isCa: true, to: Date.now() - 1000 });
      return { ...(await other({ issuer })), chain: issuer.certificate };
    },
  ],
  [
    "chain",
    "key is too short",
    async () => {
      const issuer = await makeCertificate({ title: "Short", isCa: true, algorithm: rsa(1024) });
      return { ...(await other({ issuer })), chain: issuer.certificate };
    },
  ],
  [
    "chain",
    "must be signed with SHA-256",
    async () => {
      const old = await makeCertificate({ title: "Old", isCa: true, algorithm: rsa(2048, "SHA-1") });
      const issuer = await makeCertificate({ title: "Middle", isCa: true, issuer: old });
      return { ...(await other({ issuer })), chain: issuer.certificate };
    },
  ],
])("a bad %s is refused (%s), and the old certificate stays", async (field, words, change) => {
  const before = (await upload(shared, pemOf(leaf))).data;
  const reply = await upload(shared, { ...pemOf(leaf), ...(await change()) });
  expect(reply).toMatchObject(invalid(words));
  expect(reply.body.details.split(" ")[0]).toBe(field);
  expect((await server.root.get(pathOf(shared))).data).toEqual(before);
});

test("damage to any byte of a certificate or key is never an internal error", async () => {
  for (const made of [leaf, await leafFor(shared, { algorithm: rsa(2048) })]) {
    for (const [field, pem] of Object.entries(pemOf(made))) {
      const [begin, body, end] = pem.split(/(?<=-----)\n|\n(?=-----)/);
      const der = Buffer.from(body, "base64");
      for (let index = 0; index < Math.min(der.length, 330); index++) {
        const damaged = Buffer.from(der.with(index, der[index] ^ 0x81)).toString("base64");
        try {
          await readBundle({ ...pemOf(made), [field]: begin + damaged + end }, shared.domain, new Date());
        } catch (error) {
          expect(error, `${field} byte ${index}: ${error.stack}`).toMatchObject({ status: 400 });
        }
      }
    }
  }
});

test("concurrent uploads leave one certificate", async () => {
  const domain = await server.root.domain();
  const body = pemOf(await leafFor(domain));
  const replies = await Promise.all(Array.from({ length: 10 }, () => upload(domain, body)));
  expect(replies.map(({ status }) => status)).toEqual(Array(10).fill(200));
  expect(new Set(replies.map(({ data }) => data.id)).size).toBe(1);
});

test("the plan, the tenant and the lack of an authority each refuse", async () => {
  const user = await server.root.tenant({ plan_id: (await server.root.plan({ ssl_enabled: false })).id });
  const domain = await user.domain();
  for (const action of ["upload", "issue", "renew"]) {
    expect(await user.post(`${pathOf(domain)}/${action}`, pemOf(leaf))).toMatchObject(
      refused(403, "PLAN_LIMIT_REACHED"),
    );
    expect((await user.post(`${pathOf(shared)}/${action}`, pemOf(leaf))).status).toBe(404);
  }
  expect((await user.get(pathOf(shared))).status).toBe(404);
  for (const action of ["issue", "renew"]) {
    const { status, body } = await server.root.post(`${pathOf(shared)}/${action}`);
    expect([status, body.details]).toEqual([409, expect.stringContaining("--acme-directory")]);
  }
});

test("a new domain that asks for a certificate is made, and told why it gets none", async () => {
  const reply = await server.root.post("/v1/domains", { name: "asks.example", ssl_type: "lets_encrypt" });
  expect([reply.status, reply.body.warnings]).toEqual([201, [expect.stringContaining("--acme-directory")]]);
  expect(await server.root.post("/v1/domains", { name: "b.example", ssl_type: "gold" })).toMatchObject(
    invalid("ssl_type"),
  );
});

test("an unattended renewal insists on the names that it has, until the end is near", () => {
  const old = {
    names: ["a.com", "www.a.com", "gone.a.com"],
    valid_from: new Date(0),
    expires_at: new Date(90 * DAY),
  };
  const wanted = ["a.com", "www.a.com", "new.a.com"];
  expect(requiredNames(wanted, old, new Date(80 * DAY))).toEqual(["a.com", "www.a.com"]);
  expect(requiredNames(wanted, old, new Date(82 * DAY))).toEqual(["a.com"]);
});

test("advice moves a renewal, but not past the end, a new name's turn or into the pause after a failure", () => {
  const life = { valid_from: new Date(0), expires_at: new Date(90 * DAY), due_at: null, advice_at: null };
  const renewsOn = (next, advised) =>
    revisedSchedule(
      { ...life, renews_at: new Date(next * DAY) },
      { renewAt: advised * DAY, askAgainIn: 0 },
      0,
    ).renews_at.getTime() / DAY;
  expect([renewsOn(60, 20), renewsOn(60, 70), renewsOn(60, 95)]).toEqual([20, 70, 81]);
  expect([renewsOn(5, 20), renewsOn(5, 2), renewsOn(62, 20)]).toEqual([5, 2, 62]);
});

test("expiry turns ssl_enabled off, in both environments", async () => {
  const apis = [server.root, await server.root.key({ environment: "test" })];
  const made = [];
  for (const api of apis) {
    made.push(await api.domain());
    await upload(made.at(-1), pemOf(await leafFor(made.at(-1), { to: server.now() + DAY })), api);
  }
  server.advance(2 * DAY);
  for (const [index, api] of apis.entries()) {
    expect((await api.get(pathOf(made[index]))).data).toMatchObject({ has_ssl: false, status: "expired" });
    const isEnabled = async () => (await api.get(`/v1/domains/${made[index].id}`)).data.ssl_enabled;
    await expect.poll(isEnabled, { timeout: 30_000 }).toBe(false);
  }
  expect((await server.root.get(`/v1/domains/${shared.id}`)).data.ssl_enabled).toBe(true);
});
