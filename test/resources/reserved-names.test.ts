import { expect, test } from "vitest";
import { reservedBy } from "../../src/resources/domains/reserved-names.js";
import { refused } from "../helpers/api.js";
import { restore } from "../helpers/backups.js";
import { exported, importFor } from "../helpers/moves.js";
import { useServer } from "../helpers/server.js";

const server = useServer();
const RESERVED = {
  ...refused(403, "NOT_PERMITTED"),
  body: { details: expect.stringContaining("is reserved") },
};

test("the operator's names are the machine's and those of its settings, unless one is a public suffix", () => {
  const none = { reservedNames: [], nameServers: [] };
  expect(reservedBy({ ...none, acmeApiName: "api.host.com" }, "Srv1.Host.com")).toEqual([
    "srv1.host.com",
    "api.host.com",
  ]);
  expect(reservedBy({ ...none, mailHostname: "co.uk", publicUrl: "https://192.0.2.1:3002" }, "dev")).toEqual(
    [],
  );
});

test("no customer gets one, or a name beneath it, by a create, a restore or an import", async () => {
  const { root } = server;
  const customer = await root.tenant();
  const [kept, gone] = [
    await customer.domain({ name: "kept.com" }),
    await customer.domain({ name: "gone.com" }),
  ];
  const archive = await exported(server, kept, gone);
  const single = await exported(server, gone);
  await customer.delete(`/v1/domains/${gone.id}`);
  await server.restart({
    reservedNames: "Kept.com., gone.com",
    nameServers: "ns1.host.com",
    mailHostname: "mail.host.com",
    publicUrl: "https://www.panel.com:3002/",
  });

  const add = (name, user_id = customer.owner.id) => root.post("/v1/domains", { name, user_id });
  for (const name of ["NS1.host.com.", "a.b.mail.host.com", "panel.com", "gone.com"])
    expect(await add(name), name).toMatchObject(RESERVED);
  expect(await restore(customer, single.backup)).toMatchObject(RESERVED);
  expect(await importFor(root, customer.owner, single)).toMatchObject(RESERVED);
  expect((await restore(customer, archive.backup, { domain_names: ["kept.com"] })).status).toBe(200);

  const above = (await add("host.com")).data;
  const addBeneath = (name) => customer.post(`/v1/domains/${above.id}/subdomains`, { name });
  for (const name of ["mail", "x.ns1"]) expect(await addBeneath(name), name).toMatchObject(RESERVED);
  expect((await addBeneath("webmail")).status).toBe(201);
  expect((await add("gone.com", (await root.account({ role: "ADMIN" })).id)).status).toBe(201);
});
