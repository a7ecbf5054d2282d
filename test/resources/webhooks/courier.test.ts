import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { nextAttemptAt } from "../../../src/resources/webhooks/back-off.js";
import { DAY, HOUR, SECOND } from "../../../src/support/time.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, eventually, useReceiver } from "../../helpers/webhook-receiver.js";

const receiver = useReceiver();
const server = useServer({ flags: { ...ALLOW_LOOPBACK, webhookTimeout: "60" } });

const answering = (status, headers) => (response) => response.writeHead(status, headers).end();

/** A webhook with one test event on its way. */
async function sendTo(answer) {
  const hook = await receiver.subscribe(server.root, ["plan.deleted"]);
  if (answer) hook.answer = answer;
  await server.root.post(`${hook.path}/test`);
  return hook;
}

const reaches = (hook, expected) =>
  eventually(async () => {
    const [latest] = await hook.history();
    expect(latest).toMatchObject(expected);
    return latest;
  });

test("a failure is retried with back-off, under one id and with a fresh signature", async () => {
  server.freeze();
  const hook = await sendTo(answering(500));
  for (const [attempts, pause] of [
    [1, 5 * SECOND],
    [2, 30 * SECOND],
  ]) {
    const { next_attempt_at } = await reaches(hook, { status: "pending", attempts, response_status: 500 });
    const wait = Date.parse(next_attempt_at) - server.now();
    expect([wait >= pause, wait <= pause * 1.1, hook.received.length]).toEqual([true, true, attempts]);
    if (attempts === 2) hook.answer = answering(204);
    server.advance(wait);
  }
  const { id } = await reaches(hook, { status: "delivered", attempts: 3, error: "" });
  const [first, , last] = hook.received;
  expect([first.headers["webhook-id"], last.headers["webhook-id"], last.body]).toEqual([id, id, first.body]);
  expect(last.headers["webhook-signature"]).toBe(
    new Webhook(hook.row.secret).sign(id, new Date(server.now()), last.body),
  );
});

test("Retry-After puts a retry off, by a day at most, and never brings it forward", () => {
  const wait = (header) => Number(nextAttemptAt(1, header, 0));
  expect([wait("120"), wait(new Date(HOUR).toUTCString()), wait("999999999")]).toEqual([
    120 * SECOND,
    HOUR,
    DAY,
  ]);
  for (const header of ["0", "soon"]) expect(wait(header)).toBeGreaterThanOrEqual(5 * SECOND);
});

test("the eleventh failure is final, and old history is forgotten", async () => {
  server.freeze();
  const hook = await sendTo(answering(429, { "retry-after": "600" }));
  const { id } = await reaches(hook, {
    next_attempt_at: new Date(server.now() + 600 * SECOND).toISOString(),
  });
  await server.sql("update webhook_deliveries set attempts = 10 where id = $1", [id]);
  server.advance(29 * DAY);
  await reaches(hook, { status: "failed", attempts: 11, next_attempt_at: null });
  hook.answer = answering(200);
  const { data: recent } = await server.root.post(`${hook.path}/test`);
  await reaches(hook, { status: "delivered" });
  server.advance(2 * DAY);
  await eventually(async () => expect(await hook.history()).toMatchObject([{ id: recent.id }]));
});

test("410 turns the webhook off, and it can still be tested", async () => {
  const hook = await sendTo(answering(410));
  await reaches(hook, { status: "failed", attempts: 1 });
  expect((await server.root.get(hook.path)).data).toMatchObject({ active: false, status: "inactive" });
  hook.answer = answering(200);
  await server.root.post(`${hook.path}/test`);
  await reaches(hook, { status: "delivered" });
});

test("a redirect is not followed", async () => {
  const elsewhere = receiver.endpoint();
  const hook = await sendTo(answering(307, { location: elsewhere.url }));
  await reaches(hook, {
    status: "pending",
    response_status: 307,
    error: expect.stringContaining("redirects"),
  });
  expect(elsewhere.received).toEqual([]);
});

test("only the start of a reply is read, whatever its bytes", async () => {
  let closed = false;
  const hook = await sendTo((response) =>
    response.on("close", () => (closed = true)).write(`\0${"x".repeat(5000)}`),
  );
  await reaches(hook, { status: "delivered", response_body: `\ufffd${"x".repeat(1023)}` });
  await eventually(() => expect(closed).toBe(true));
});

test.each([
  ["hangs up", (response) => response.destroy()],
  [
    "switches protocols",
    (response) => response.socket.end("HTTP/1.1 101 x\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n"),
  ],
])("a receiver that %s has failed", async (_, answer) => {
  await reaches(await sendTo(answer), { status: "pending", attempts: 1, error: expect.stringMatching(/./) });
});

test("a slow receiver holds up nobody else, and its backlog is delivered after a restart", async () => {
  const slow = await sendTo(() => {});
  for (let count = 0; count < 5; count++) await server.root.post(`${slow.path}/test`);
  await reaches(await sendTo(), { status: "delivered" });
  await eventually(() => expect(slow.received).toHaveLength(1));

  await server.stop();
  slow.answer = answering(200);
  await server.start({ webhookTimeout: "1" });
  await eventually(async () =>
    expect((await slow.history()).map(({ status }) => status)).toEqual(Array(6).fill("delivered")),
  );
});

test("the deadline covers the headers and the body", async () => {
  await server.restart({ webhookTimeout: "1" });
  const [silent, stalled] = [await sendTo(() => {}), await sendTo((response) => response.write("par"))];
  await reaches(silent, { status: "pending", response_status: null, error: "No answer within 1 s" });
  await reaches(stalled, { status: "delivered", response_body: "par" });
});
