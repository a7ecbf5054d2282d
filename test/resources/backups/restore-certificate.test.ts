import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { LOST } from "../../../src/resources/domains/losses.js";
import { DAY } from "../../../src/support/time.js";
import {
  archiveOf,
  backUp,
  makeSite,
  RESTORED,
  restore,
  rewriteArchive,
  toFormat1,
} from "../../helpers/backups.js";
import { makeCertificate, pemOf } from "../../helpers/certificates.js";
import { useServer } from "../../helpers/server.js";

const server = useServer();
const day = (number) => Date.now() + number * DAY;

async function upload({ id, domain }, from, to) {
  const made = await makeCertificate({ names: [domain], from: day(from), to: day(to) });
  expect((await server.root.post(`/v1/ssl/domains/${id}/upload`, pemOf(made))).status).toBe(200);
  return { ...made, fingerprint: new X509Certificate(made.certificate).fingerprint256 };
}

async function securedSite(from = -10, to = 30) {
  const plan = await server.root.plan();
  const site = await makeSite(await server.root.tenant({ plan_id: plan.id }), server.dataDir);
  const saved = await upload(site, from, to);
  return { site, plan, saved, backup: await backUp(server.root, site) };
}

const served = async ({ id }) => (await server.root.get(`/v1/ssl/domains/${id}`)).data.fingerprint;
const stateOf = async ({ id }) => (await server.root.get(`/v1/domains/${id}`)).data;
const remove = ({ id }) => server.root.delete(`/v1/domains/${id}`);
async function lossesOf(backup) {
  const reply = await restore(server.root, backup);
  expect(reply).toMatchObject(RESTORED);
  return reply.data.not_restored;
}

test("a deleted domain comes back with its certificate, whose key the archive does not show", async () => {
  const { site, saved, backup } = await securedSite();
  const text = `${gunzipSync(readFileSync(archiveOf(server.dataDir, backup)))}`;
  expect(text).not.toContain(saved.private_key.split("\n")[1]);
  await remove(site);
  expect([await lossesOf(backup), await served(site)]).toEqual([[], saved.fingerprint]);
  expect(await stateOf(site)).toMatchObject({ ssl_enabled: true, provisioning_error: "" });
});

test("a valid certificate gives way to a newer one, and never to an older one", async () => {
  const { site, saved, backup } = await securedSite(-10, 300);
  const newer = await upload(site, -1, 30);
  expect([await lossesOf(backup), await served(site)]).toEqual([[], newer.fingerprint]);
  await upload(site, -20, 30);
  expect([await lossesOf(backup), await served(site)]).toEqual([[], saved.fingerprint]);
});

test("a plan without certificates gets the site back without one, and a later backup remembers that", async () => {
  const { site, plan, backup } = await securedSite();
  await remove(site);
  await server.root.patch(`/v1/plans/${plan.id}`, { ssl_enabled: false });
  const loss = [`${site.domain}: ${LOST.certificate}`];
  expect(await lossesOf(backup)).toEqual(loss);
  const later = await backUp(server.root, site);
  await remove(site);
  expect(await lossesOf(later)).toEqual(loss);
  await server.root.patch(`/v1/plans/${plan.id}`, { ssl_enabled: true });
  expect(await lossesOf(backup)).toEqual([]);
});

test("format 1 reports the certificate that it lacks, until the domain gets one", async () => {
  const { site, saved, backup } = await securedSite();
  await rewriteArchive(server, server.dataDir, backup, toFormat1);
  expect([await lossesOf(backup), await served(site)]).toEqual([[], saved.fingerprint]);
  await remove(site);
  expect(await lossesOf(backup)).toEqual([`${site.domain}: ${LOST.certificate}`]);
  expect(await stateOf(site)).toMatchObject({ ssl_enabled: false, provisioning_error: LOST.certificate });
  await upload(site, -1, 30);
  expect(await stateOf(site)).toMatchObject({ ssl_enabled: true, provisioning_error: "" });
});

test("one that has expired replaces none that is valid, and comes back as a loss", async () => {
  const { site, saved, backup } = await securedSite(-1, 1);
  const older = await upload(site, -20, 30);
  server.advance(2 * DAY);
  expect([await lossesOf(backup), await served(site)]).toEqual([[], older.fingerprint]);
  await remove(site);
  expect([await lossesOf(backup), await served(site)]).toEqual([
    [`${site.domain}: ${LOST.certificate}`],
    saved.fingerprint,
  ]);
});
