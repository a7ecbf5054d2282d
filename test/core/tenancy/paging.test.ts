// Walks the descriptors, so that a new list cannot be without pages.

import { expect, test } from "vitest";
import { ENDPOINTS } from "../../../src/contract/api.js";
import { flatFieldsOf, rowsOf } from "../../../src/contract/fields.js";
import { invalid } from "../../helpers/api.js";
import { useCloudflare } from "../../helpers/cloudflare-stand-in.js";
import { makeEstate, requestFor } from "../../helpers/estate.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, useReceiver } from "../../helpers/webhook-receiver.js";

const surroundings = { cloudflare: useCloudflare(), receiver: useReceiver() };
const server = useServer({
  flags: () => ({ ...ALLOW_LOOPBACK, cloudflareUrl: surroundings.cloudflare.url }),
});

const namesIn = (message) => flatFieldsOf(message).map(({ name }) => name);
const LISTS = ENDPOINTS.filter(
  ({ rpc, write }) => !write && (rowsOf(rpc.output) || namesIn(rpc.input).includes("cursor")),
);

let estate;

test.each(LISTS.map((endpoint) => [endpoint.route, endpoint]))("%s has pages", async (_, endpoint) => {
  expect(namesIn(endpoint.rpc.input), "Give the request an inline Paging").toEqual(
    expect.arrayContaining(["limit", "cursor", "page"]),
  );
  expect(namesIn(endpoint.rpc.output)).toContain("next_cursor");

  estate ??= await makeEstate(await server.root.tenant({ role: "RESELLER" }), surroundings);
  const ask = (paging) => requestFor(estate.api, estate, endpoint, paging);
  const rowsIn = ({ data }) => (Array.isArray(data) ? data : Object.values(data).find(Array.isArray));
  const whole = await ask({});
  expect(whole.status, String(whole.bytes)).toBe(200);
  const rows = rowsIn(whole.body).map((row) => row.id ?? row.name ?? row);
  for (const [limit, page] of [
    [1, 1],
    [1, 2],
    [2, 2],
    [10_000, 2 ** 31 - 1],
  ]) {
    const { body } = await ask({ limit, page });
    expect([rowsIn(body).map((row) => row.id ?? row.name ?? row), body.total ?? body.data.total]).toEqual([
      rows.slice((page - 1) * limit, page * limit),
      rows.length,
    ]);
  }
  expect(await ask({ page: 0 })).toMatchObject(invalid("page"));
  expect(await ask({ page: 1, cursor: "MQ" })).toMatchObject(invalid("page"));
});

test("a numbered page leads on by its cursor, and without a limit the first is whole", async () => {
  const user = await server.root.tenant();
  const made = [await user.domain(), await user.domain(), await user.domain()];
  const list = async (query) => (await user.get(`/v1/domains?${query}`)).body;
  const second = await list("limit=1&page=2");
  expect([second.data, (await list(`cursor=${second.next_cursor}`)).data]).toEqual([[made[1]], [made[2]]]);
  expect([(await list("page=1")).data, await list("page=2")]).toMatchObject([made, { data: [], total: 3 }]);
});

test("a key's log has numbered pages, across statuses too", async () => {
  const key = await server.root.key();
  for (const path of ["domains?limit=0", `domains/${key.id}`, "plans?limit=0", "me"])
    await key.get(`/v1/${path}`);
  const statuses = async (query) =>
    (await server.root.get(`/v1/api-keys/${key.id}/logs?${query}`)).data.map((log) => log.status_code);
  expect(await statuses("limit=2&page=2")).toEqual([404, 400]);
  expect(await statuses("status=4xx&limit=1&page=3")).toEqual([400]);
});
