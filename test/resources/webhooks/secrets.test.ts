import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { refused } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, eventually, useReceiver } from "../../helpers/webhook-receiver.js";

const server = useServer({ flags: ALLOW_LOOPBACK });
const receiver = useReceiver();

test("a new secret overlaps with the old for its grace, and no longer", async () => {
  const user = await server.root.tenant();
  const hook = await receiver.subscribe(user, ["domain.created"]);
  const secrets = [hook.row.secret];
  const regenerate = async (body) =>
    secrets.push((await user.post(`${hook.path}/regenerate`, body)).data.secret);
  async function verifying() {
    const count = hook.received.length;
    await user.domain();
    await eventually(() => expect(hook.received).toHaveLength(count + 1));
    const { body, headers } = hook.received.at(-1);
    return secrets.map((secret) => {
      try {
        return new Webhook(secret).verify(body, headers).type === "domain.created";
      } catch {
        return false;
      }
    });
  }
  await regenerate();
  expect(await verifying()).toEqual([true, true]);
  await regenerate({ grace_seconds: 60 });
  expect(await verifying()).toEqual([false, true, true]);
  server.advance(60_000);
  expect(await verifying()).toEqual([false, false, true]);
  await regenerate({ grace_seconds: 0 });
  expect(await verifying()).toEqual([false, false, false, true]);
  expect(JSON.stringify((await user.get(hook.path)).body)).not.toContain("whsec_");

  const weaker = await user.key({ scopes: ["webhooks:*"] });
  expect(await weaker.post(`${hook.path}/regenerate`)).toMatchObject(refused(403, "ESCALATION_REFUSED"));
});

test("a delivery is sent again as it was, whether it failed or arrived", async () => {
  const user = await server.root.tenant();
  const [hook, other] = [
    await receiver.subscribe(user, ["domain.created"]),
    await receiver.subscribe(user, ["key.revoked"]),
  ];
  const becomes = (wanted) => eventually(async () => expect(await hook.history()).toMatchObject([wanted]));
  hook.answer = (response) => response.writeHead(410).end();
  await user.domain();
  await becomes({ status: "failed" });
  const [{ id }] = await hook.history();
  const resend = (to = hook) => user.post(`${to.path}/deliveries/${id}/resend`);
  expect(await resend()).toMatchObject(refused(409, "CONFLICT"));
  expect((await resend(other)).status).toBe(404);
  await becomes({ status: "failed" });

  hook.answer = (response) => response.end();
  await user.patch(hook.path, { active: true });
  for (const attempts of [2, 3]) {
    expect((await resend()).data).toMatchObject({ id, status: "pending" });
    await becomes({ status: "delivered", attempts });
  }
  const sent = hook.received.map(({ headers, body }) => [headers["webhook-id"], body]);
  expect(sent).toEqual([1, 2, 3].map(() => [id, sent[0][1]]));
  expect((await user.get("/v1/audit-log?action=webhook.resent")).body.total).toBe(2);
});
