import { createHmac } from "node:crypto";
import { fromBinary } from "@bufbuild/protobuf";
import { expect } from "vitest";
import { ErrorDetailSchema } from "../../gen/panelgate/v1/errors_pb.js";
import { send } from "./wire.js";

export const PASSWORD = "correct horse";

export const tokenIn = (url) => url.split("#")[1].split("/")[2];

/** What the console's page does: Connect calls with its header, and a cookie that it keeps. */
export function visitor(target, options = {}) {
  const self = {
    cookie: "",
    /** `name` is one of the console's RPCs, or "KeyService/ListKeys". */
    async call(name, request = {}, headers = {}) {
      const path = name.includes("/")
        ? `/panelgate.v1.${name}`
        : `/panelgate.console.v1.ConsoleService/${name}`;
      const all = {
        "content-type": "application/json",
        "x-panelgate-console": "1",
        cookie: self.cookie,
        ...headers,
      };
      const given = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
      const reply = await send(target, {
        ...options,
        method: "POST",
        path,
        headers: given,
        body: JSON.stringify(request),
      });
      self.cookie = reply.headers["set-cookie"]?.[0].split(";")[0] ?? self.cookie;
      const detail = reply.body?.details?.[0]?.value;
      return {
        ...reply,
        reason: detail && fromBinary(ErrorDetailSchema, Buffer.from(detail, "base64")).reason,
      };
    },
    async must(name, request) {
      const reply = await self.call(name, request);
      expect(reply.status, JSON.stringify(reply.body)).toBe(200);
      return reply.body;
    },
  };
  return self;
}

/** A new account, signed in. */
export async function signedIn(server, fields = {}) {
  const account = await server.root.account(fields);
  const person = visitor(server);
  await person.must("SignIn", { username: account.username, password: PASSWORD });
  return Object.assign(person, { account });
}

/** RFC 6238, sharing no code with the product. */
export function totp(secret, time) {
  const bits = [...secret].map((char) =>
    "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(char).toString(2).padStart(5, "0"),
  );
  const key = Buffer.from(
    bits
      .join("")
      .match(/.{8}/g)
      .map((byte) => Number.parseInt(byte, 2)),
  );
  const counter = Buffer.alloc(8);
  counter.writeBigUInt64BE(BigInt(Math.floor(time / 30_000)));
  const mac = createHmac("sha1", key).update(counter).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1_000_000).padStart(6, "0");
}

export async function enrol(server, person) {
  const { secret } = await person.must("StartEnrolment");
  const { recoveryCodes } = await person.must("ConfirmEnrolment", { code: totp(secret, server.now()) });
  return { secret, recoveryCodes };
}
