import { createHmac } from "node:crypto";
import type { Credentials } from "../src/signing/signature.js";
import { addKeys, bindKeys, databaseUrlOf, type Key, query } from "./database.js";
import { h2load } from "./load/h2load.js";
import type { Request } from "./load/load.js";
import { send } from "./load/send.js";
import { type Contender, compare } from "./load/turns.js";
import { installPeers, withPeer } from "./peers/index.js";
import {
  call,
  certificateOf,
  classicHeaders,
  type Panelgate,
  type Running,
  withPanelgate,
} from "./processes.js";

const SECONDS = 2;
const PATH = "/v1/me";

type Signer = (key: Credentials) => Request["headers"];

const classic: Signer = (key) => classicHeaders(key, "GET", PATH);
const keyOnly: Signer = ({ apiKey }) => ({ "x-api-key": apiKey });
const hmacAuthExpress: Signer = ({ apiKey, apiSecret }) => {
  const now = Date.now();
  const digest = createHmac("sha256", apiSecret).update(`${now}GET${PATH}`).digest("hex");
  return { "x-api-key": apiKey, authorization: `HMAC ${now}:${digest}` };
};

/** Makes contenders, each once it has been seen to take the right key and to refuse a wrong one. */
function admission(panelgate: Panelgate, http: Request["http"]) {
  const wrong = { apiKey: `pk_live_${"0".repeat(32)}`, apiSecret: "wrong" };
  return async (
    name: string,
    server: Running,
    sign: Signer,
    right: Credentials = panelgate,
  ): Promise<Contender> => {
    const requestBy = (key: Credentials): Request => ({ http, path: PATH, headers: sign(key) });
    const statusFor = async (key: Credentials): Promise<number> =>
      (await send(server.url, certificateOf(panelgate), requestBy(key))).status;
    if ((await statusFor(right)) !== 200) throw new Error(`${name} refuses the right key`);
    if ((await statusFor(wrong)) !== 401) throw new Error(`${name} does not refuse a wrong key`);
    return { name, server, load: () => h2load(server.url, requestBy(right), SECONDS) };
  };
}

/** Signed REST calls by one enterprise key, and by a bound one, beside a bare Node server that sends the same reply. */
export function rest(): Promise<void> {
  return withPanelgate(async (server) => {
    const REPLY = await call(server, "GET", PATH);
    const [boundKey] = (await addKeys(server, 1, "enterprise")) as [Key];
    await bindKeys(server, [boundKey]);
    for (const HTTP of ["1.1", "2"] as const) {
      const admit = admission(server, HTTP);
      await withPeer("bare", server, { REPLY, HTTP }, async (peer) => {
        const [bare, ours, bound] = [
          await admit("bare Node", peer, classic),
          await admit("Panelgate", server, classic),
          await admit("Panelgate, a bound key", server, classic, boundKey),
        ];
        await compare(
          `GET ${PATH}, HTTP/${HTTP}`,
          [bare, ours, bound],
          [
            [ours, bare, 0.6, 0.8],
            [bound, bare, 0.6, 0.8],
          ],
        );
      });
    }
  });
}

/** The same calls, beside the usual ways to put keys before a Node server. */
export function peers(): Promise<void> {
  installPeers();
  return withPanelgate(async (server) => {
    const REPLY = await call(server, "GET", PATH);
    await query(server, "create database better_auth");
    const DATABASE_URL = databaseUrlOf(server, "better_auth");
    const admit = admission(server, "1.1");
    await withPeer("express", server, { REPLY }, (first) =>
      withPeer("better-auth", server, { REPLY, DATABASE_URL }, async (second) => {
        const express = await admit("Express", first, hmacAuthExpress);
        const ours = await admit("Panelgate", server, classic);
        const betterAuth = await admit("better-auth", second, keyOnly);
        await compare(
          `GET ${PATH}, HTTP/1.1`,
          [express, ours, betterAuth],
          [
            [ours, express, 2],
            [ours, betterAuth, 25],
          ],
        );
      }),
    );
  });
}
