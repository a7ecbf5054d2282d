import { describe, expect, test } from "vitest";
import { forbiddenKind } from "../../../src/resources/webhooks/targets.js";
import { parseStoredRanges } from "../../../src/support/addresses.js";
import { invalid } from "../../helpers/api.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK, eventually, useReceiver } from "../../helpers/webhook-receiver.js";

// These addresses are only classified. Nothing connects to them.
test.each([
  ["loopback", "127.0.0.1 127.255.0.9 ::1 ::ffff:127.0.0.1 ::ffff:7f00:1"],
  ["private", "10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 100.64.0.1 fd00::1 ::ffff:10.0.0.1"],
  ["link-local", "169.254.0.1 169.254.255.254 fe80::1"],
  [
    "reserved",
    "0.0.0.0 0.1.2.3 192.0.0.1 192.0.2.1 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 168.63.129.16",
  ],
  [
    "reserved",
    ":: ::a00:1 64:ff9b::a00:1 2002:a00:1:: 2001::1 2001:db8::1 fec0::1 ff02::1 4000::1 fe80::1%eth0 nonsense",
  ],
  [undefined, "11.0.0.1 172.15.255.255 172.32.0.1 100.128.0.1 2a00::1 ::ffff:11.0.0.1"],
])("%s: %s", (kind, addresses) => {
  for (const address of addresses.split(" ")) expect(forbiddenKind(address, []), address).toBe(kind);
});

test("the operator allows ranges, and no more", () => {
  const allowed = parseStoredRanges(["10.1.0.0/16"]);
  const kinds = ["10.1.2.3", "::ffff:10.1.2.3", "10.2.0.1"].map((ip) => forbiddenKind(ip, allowed));
  expect(kinds).toEqual([undefined, undefined, "private"]);
});

describe("on the wire", () => {
  let answers = ["127.0.0.1"];
  let lookups = 0;
  function lookup(_name, { all }, callback) {
    lookups++;
    if (answers.length === 0) callback(new Error("no such name"));
    else if (all)
      callback(
        null,
        answers.map((address) => ({ address, family: 4 })),
      );
    else callback(null, answers[0], 4);
  }
  const receiver = useReceiver();
  const server = useServer({ lookup });

  async function tryOnce(hook) {
    const { data } = await server.root.post(`${hook.path}/test`);
    return eventually(async () => {
      const delivery = (await hook.history()).find(({ id }) => id === data.id);
      expect(delivery.attempts).toBe(1);
      return delivery;
    });
  }
  const blocked = {
    status: "pending",
    response_status: null,
    error: expect.stringContaining("loopback address"),
  };

  test.each([
    "127.0.0.1",
    "127.1",
    "2130706433",
    "0x7f.0.0.1",
    "0177.0.0.1",
    "127.0.0.1.",
    "[::ffff:127.0.0.1]",
  ])("the literal %s is a 400", async (host) => {
    const reply = await server.root.post("/v1/webhooks", { url: receiver.endpoint(host).url, events: ["*"] });
    expect(reply).toMatchObject(invalid("url leads to a loopback address"));
  });

  test("names and literals are checked at each connection, against the setting of that moment", async () => {
    server.freeze();
    const early = await receiver.subscribe(server.root, ["plan.*"], "receiver.test");
    expect([await tryOnce(early), receiver.connections]).toMatchObject([blocked, 0]);
    expect(await server.root.patch(early.path, { url: receiver.endpoint().url })).toMatchObject(
      invalid("url"),
    );

    await server.restart(ALLOW_LOOPBACK);
    const named = await receiver.subscribe(server.root, ["plan.*"], "receiver.test");
    const literal = await receiver.subscribe(server.root, ["plan.*"]);
    lookups = 0;
    expect([await tryOnce(named), await tryOnce(literal), lookups]).toMatchObject([
      { status: "delivered" },
      { status: "delivered" },
      1,
    ]);
    answers = ["127.0.0.1", "127.0.0.2"];
    expect(await tryOnce(named)).toMatchObject(blocked);
    answers = [];
    expect(await tryOnce(named)).toMatchObject({ error: "no such name" });

    await server.restart();
    expect([await tryOnce(literal), receiver.connections]).toMatchObject([blocked, 2]);
  });
});
