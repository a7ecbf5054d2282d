import { deepStrictEqual } from "node:assert";
import { create, toBinary } from "@bufbuild/protobuf";
import { GetDomainRequestSchema } from "../gen/panelgate/v1/domain_pb.js";
import { type Credentials, NO_BODY } from "../src/signing/signature.js";
import { addCustomers, addKeys, addReseller, databaseUrlOf, postmasterOf, settle } from "./database.js";
import { h2load } from "./load/h2load.js";
import type { Request } from "./load/load.js";
import { send } from "./load/send.js";
import { type Contender, compare } from "./load/turns.js";
import { withPeer } from "./peers/index.js";
import {
  certificateOf,
  classicHeaders,
  type Panelgate,
  type Running,
  read,
  withPanelgate,
} from "./processes.js";

const SECONDS = 2;
const DOMAINS = 100;
const NEW_KEY = Buffer.from(JSON.stringify({ name: "Bench", scopes: ["domains:read"] }));

/** Signs anew for each turn, since a signature ages. */
export type Signer = (key: Credentials) => Request;

const get =
  (path: string): Signer =>
  (key) => ({ http: "2", path, headers: classicHeaders(key, "GET", path) });

function post(path: string, type: string, message: Uint8Array, body = message): Signer {
  return (key) => {
    const headers = { ...classicHeaders(key, "POST", path, message), "content-type": type, te: "trailers" };
    return { http: "2", path, headers, body };
  };
}

function grpc(method: string, message: Uint8Array): Signer {
  const framed = Buffer.concat([Buffer.from([0, 0, 0, 0, message.length]), message]);
  return post(`/panelgate.v1.DomainService/${method}`, "application/grpc", message, framed);
}

type Calls = Record<"restOne" | "grpcOne" | "restList" | "grpcList" | "createKey", Signer>;

/** Gives a reseller 100 customers with a domain each, and returns the calls to make. */
export async function prepareWork(server: Panelgate): Promise<Calls> {
  await addReseller(server);
  await addCustomers(server, 1, DOMAINS);
  await settle(server);
  const [{ id }] = await read<[{ id: string }]>(server, "/v1/domains");
  return {
    restOne: get(`/v1/domains/${id}`),
    grpcOne: grpc("GetDomain", toBinary(GetDomainRequestSchema, create(GetDomainRequestSchema, { id }))),
    restList: get("/v1/domains"),
    grpcList: grpc("ListDomains", NO_BODY),
    createKey: post("/v1/api-keys", "application/json", NEW_KEY),
  };
}

/** Calls that reach the database, beside a bare server with one prepared statement for each. */
export function work(): Promise<void> {
  return withPanelgate(async (root) => {
    const calls = await prepareWork(root);
    const reseller = { ...root, ...(await addKeys(root, 1, "enterprise", "reseller"))[0] };
    const contender = (name: string, server: Running, sign: Signer, key = root): Contender => ({
      name,
      server,
      postmaster: postmasterOf(root),
      load: () => h2load(server.url, sign(key), SECONDS),
    });
    const dataFrom = async ({ url }: Running, request: Request): Promise<unknown> =>
      JSON.parse(String((await send(url, certificateOf(root), request)).body)).data;

    await withPeer("bare-sql", root, { DATABASE_URL: databaseUrlOf(root) }, async (peer) => {
      const reads = [
        ["One domain", calls.restOne, calls.grpcOne, [0.7, 0.9], [0.4, 0.7]],
        [`A list of ${DOMAINS} domains`, calls.restList, calls.grpcList, [0.9, 1.2], [0.7, 1.2]],
      ] as const;
      for (const [heading, onRest, onGrpc, restTargets, grpcTargets] of reads) {
        const expected = await dataFrom(peer, onRest(root));
        for (const key of [root, reseller]) deepStrictEqual(await dataFrom(root, onRest(key)), expected);
        const bare = contender("bare Node", peer, onRest);
        const rest = contender("REST", root, onRest);
        const rpc = contender("gRPC", root, onGrpc);
        const filtered = contender("REST, a reseller", root, onRest, reseller);
        await compare(
          heading,
          [bare, rest, rpc, filtered],
          [
            [rest, bare, ...restTargets],
            [rpc, bare, ...grpcTargets],
            [filtered, bare],
          ],
        );
      }
      const bare = contender("bare Node", peer, calls.createKey);
      const rest = contender("REST", root, calls.createKey);
      await compare("Creating keys for one owner", [bare, rest], [[rest, bare, 0.2, 0.4]]);
    });
  });
}
