import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { createVault } from "../../../src/core/secrets/vault.js";
import { readBundle } from "../../../src/resources/ssl/bundle.js";
import { DAY, HOUR, MINUTE } from "../../../src/support/time.js";
import { refused } from "../../helpers/api.js";
import { makeCertificate, pemOf } from "../../helpers/certificates.js";
import { dump } from "../../helpers/database.js";
import { reservePort } from "../../helpers/ports.js";
import { PATIENCE, useOrders } from "./support/orders.js";

const { pebble, server, newDomain, ssl, call, addSubdomain, outcome, issue } = useOrders();

test("a certificate is issued for the domain, www and its secured subdomains, and renewed on request", async () => {
  const domain = await newDomain();
  await addSubdomain(domain, "shop", true);
  await addSubdomain(domain, "plain", false);
  expect(await call(domain, "renew")).toMatchObject(refused(409, "CONFLICT"));
  const replies = await Promise.all([1, 2, 3].map(() => call(domain, "issue")));
  expect(new Set(replies.map(({ data }) => data.order.id)).size).toBe(1);

  const issued = await outcome(domain);
  expect(issued).toMatchObject({
    has_ssl: true,
    source: "acme",
    auto_renew: true,
    order: { status: "completed", error: "" },
  });
  expect(issued.names.toSorted()).toEqual(["", "shop.", "www."].map((start) => start + domain.domain));
  expect((Date.parse(issued.expires_at) - Date.parse(issued.renews_at)) / DAY).toBeCloseTo(30);
  expect((await server.root.get(`/v1/domains/${domain.id}`)).data.ssl_enabled).toBe(true);

  // The stored key opens, fits the certificate, and the chain leads to Pebble's root.
  const [row] = await server.sql("select * from certificates where id = $1", [issued.id]);
  const vault = createVault(
    Buffer.from(readFileSync(join(server.dataDir, "master.key"), "utf8"), "base64"),
    1,
  );
  const private_key = vault.open(row.private_key_sealed, { table: "certificates", id: row.id });
  const chain = await pebble.root();
  const bundle = await readBundle({ certificate: row.full_chain, private_key, chain }, domain.domain);
  expect(bundle.full_chain).toBe(row.full_chain + new X509Certificate(chain));
  const stored = await dump(server.databaseUrl);
  for (const form of ["PRIVATE KEY", Buffer.from("PRIVATE KEY").toString("hex"), "acme_challenges"])
    expect(stored).not.toContain(form);

  expect((await call(domain, "issue")).data).toEqual(issued);
  expect((await call(domain, "renew")).data).toMatchObject({
    fingerprint: issued.fingerprint,
    order: { status: "pending" },
  });
  expect((await outcome(domain)).fingerprint).not.toBe(issued.fingerprint);
});

test("a www that does not resolve is left out, but the domain itself is not", async () => {
  const [first, second] = [await newDomain(), await newDomain()];
  await pebble.breakName(`www.${first.domain}`);
  await pebble.breakName(second.domain);
  const [partial, failed] = await Promise.all([issue(first), issue(second)]);
  expect(partial).toMatchObject({
    names: [first.domain],
    order: { status: "completed", skipped_names: [`www.${first.domain}`] },
  });
  expect(failed).toMatchObject({
    has_ssl: false,
    order: { status: "failed", error: expect.stringContaining(`${second.domain} failed validation`) },
  });
});

test("a test key places no order, and the responder has nothing else to serve", async () => {
  const tester = await server.root.key({ environment: "test" });
  const reply = await tester.post(`/v1/ssl/domains/${(await tester.domain()).id}/issue`);
  expect([reply.status, reply.body.details]).toEqual([409, expect.stringContaining("test key")]);
  for (const path of ["/health", `/.well-known/acme-challenge/${"a".repeat(43)}`]) {
    expect((await fetch(`http://127.0.0.1:${pebble.httpPort}${path}`)).status).toBe(404);
  }
});

test("validation fails when the responder is not where the authority asks", async () => {
  onTestFinished(() => server.restart());
  await server.restart({ acmePort: String(await reservePort()) });
  expect((await issue(await newDomain())).order).toMatchObject({
    status: "failed",
    error: expect.stringContaining("refused"),
  });
});

test("orders outlast a silent or absent authority and a restart, unless they are cancelled", async () => {
  const silent = createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
  await once(silent, "listening");
  const acmeDirectory = `https://127.0.0.1:${silent.address().port}/dir`;
  onTestFinished(() => server.restart());
  await server.restart({ acmeDirectory });
  const [kept, uploaded, deleted] = [await newDomain(), await newDomain(), await newDomain()];
  await Promise.all([
    once(silent, "connection"),
    ...[kept, uploaded, deleted].map((each) => call(each, "issue")),
  ]);
  await server.stop();
  silent.close();
  await server.start({ acmeDirectory });
  await expect
    .poll(async () => (await ssl(kept)).order, PATIENCE)
    .toMatchObject({ status: "pending", error: expect.stringContaining("could not be reached") });

  await call(uploaded, "upload", pemOf(await makeCertificate({ names: [uploaded.domain] })));
  await server.root.delete(`/v1/domains/${deleted.id}`);
  await server.restart();
  server.advance(2 * MINUTE);
  expect(await outcome(kept)).toMatchObject({ has_ssl: true, order: { error: "" } });
  await expect
    .poll(() => server.sql("select from jobs where queue = 'certificate orders'"), PATIENCE)
    .toEqual([]);
  expect(await ssl(uploaded)).toMatchObject({ source: "upload", order: null });
});

describe("as months pass", () => {
  // Of its own, since a clock that has been advanced cannot be turned back.
  const { pebble, server, newDomain, ssl, addSubdomain, outcome, issue } = useOrders();

  test("renewal is automatic: for a new subdomain, before expiry, and after a failure", async () => {
    const plan = await server.root.plan();
    const domain = await newDomain();
    const barred = await newDomain({ user_id: (await server.root.account({ plan_id: plan.id })).id });
    const [first, frozen] = await Promise.all([issue(domain), issue(barred)]);
    await server.root.patch(`/v1/plans/${plan.id}`, { ssl_enabled: false });

    const { full_name } = await addSubdomain(domain, "shop", true);
    server.advance(2 * MINUTE);
    const grown = await outcome(domain, first);
    expect(grown.names).toContain(full_name);

    await pebble.breakName(full_name);
    server.advance(61 * DAY);
    const failed = await outcome(domain, grown);
    expect(failed).toMatchObject({
      has_ssl: true,
      fingerprint: grown.fingerprint,
      order: { status: "failed" },
    });

    await pebble.mendName(full_name);
    server.advance(7 * HOUR);
    const renewed = await outcome(domain, failed);
    expect([renewed.order.status, renewed.names.length]).toEqual(["completed", 3]);
    expect(renewed.fingerprint).not.toBe(grown.fingerprint);
    expect(await ssl(barred)).toEqual({ ...frozen, auto_renew: false, renews_at: null });
  });
});
