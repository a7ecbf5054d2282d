import { expect, test } from "vitest";
import { newInstallation, PATIENTLY, tally } from "../../helpers/nodes.js";

// A node is told the ids of 64 changes at most, so the larger family takes the other way.
test("while keys breed on two nodes, their ancestor's revocation leaves none alive, and a binding holds at once", async () => {
  const site = await newInstallation();
  const nodes = await Promise.all([site.spawn(), site.spawn()]);
  for (const size of [10, 100]) {
    const leaked = await nodes[0].root.tenant();
    const family = [leaked];
    const everywhere = (keys) => Promise.all(nodes.flatMap((node) => keys.map((key) => node.tryKey(key))));

    async function breed(node) {
      for (;;) {
        const terms = { name: "k", scopes: ["*:*"], rate_limit_tier: "enterprise" };
        const { data, reason } = await node.as(family.at(-1)).post("/v1/api-keys", terms);
        if (!data) return reason;
        family.push({ apiKey: data.api_key, apiSecret: data.api_secret });
        // Both nodes cache it.
        await everywhere(family.slice(-1));
      }
    }
    const breeders = [...nodes, ...nodes, ...nodes].map(breed);
    await expect.poll(() => family.length, PATIENTLY).toBeGreaterThan(size);
    const { data } = await nodes[0].root.post(`/v1/api-keys/${leaked.id}/revoke`, { descendants: true });

    expect(Object.keys(tally(await everywhere(family)))).toEqual(["KEY_REVOKED"]);
    expect(tally(await Promise.all(breeders))).toEqual({ KEY_REVOKED: 6 });
    expect(data.revoked_descendants).toBe(family.length - 1);
    const alive = "select from api_keys where user_id = $1 and revoked_at is null";
    expect(await site.sql(alive, [leaked.owner.id])).toEqual([]);
  }

  const key = await nodes[0].root.tenant();
  const { id } = await key.domain();
  const statuses = () => Promise.all(nodes.map(async (node) => (await node.as(key).get("/v1/plans")).status));
  expect(await statuses()).toEqual([200, 200]);
  await nodes[0].root.patch(`/v1/api-keys/${key.id}`, { domain_ids: [id] });
  expect(await statuses()).toEqual([403, 403]);
});
