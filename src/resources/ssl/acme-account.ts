// The signed requests of RFC 8555. The acme-client package would bring a second @peculiar/x509, and two
// copies in one process break each other's ASN.1 schemas.
import { createHash, createPublicKey, sign } from "node:crypto";
import type { Reply, Transport } from "./acme-transport.js";

interface Problem {
  readonly type?: string;
  readonly detail?: string;
}

interface Identifier {
  readonly type: string;
  readonly value: string;
}

export interface Order {
  /** Known only from `Account.order`. */
  readonly url: string;
  readonly status: string;
  readonly identifiers: readonly Identifier[];
  readonly authorizations: readonly string[];
  readonly finalize: string;
  readonly certificate?: string;
  readonly error?: Problem;
}

export interface Authorization {
  readonly status: string;
  readonly identifier: Identifier;
  readonly challenges: readonly {
    type: string;
    url: string;
    status: string;
    token: string;
    error?: Problem;
  }[];
}

export interface Account {
  order(identifiers: readonly Identifier[]): Promise<Order>;
  /** Without a payload, it only reads. */
  ask<Answer>(url: string, payload?: object): Promise<Answer>;
  /** What the responder must say for a challenge's token. */
  answerTo(token: string): string;
}

const BAD_NONCE = "urn:ietf:params:acme:error:badNonce";
const NONCE_RETRIES = 5;

const encode = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64url");

function accepted(reply: Reply): Reply {
  if (reply.status < 300) return reply;
  const detail = (reply.data as Problem | null)?.detail;
  throw new Error(detail ?? `The certificate authority answered with status ${reply.status}`);
}

function headerOf({ headers }: Reply, name: string): string {
  const value = headers[name];
  if (typeof value !== "string") throw new Error(`The certificate authority sent no ${name} header`);
  return value;
}

/** Registers a P-256 key with the authority, or finds the account that it already has. */
export async function openAccount(
  { send }: Transport,
  { directory, accountKey, email }: { directory: string; accountKey: string; email: string | undefined },
): Promise<Account> {
  const { newNonce, newAccount, newOrder } = Object(accepted(await send("GET", directory)).data);
  if (!newNonce || !newAccount || !newOrder) throw new Error(`${directory} is not an ACME directory`);
  // In this order, which the thumbprint of RFC 7638 requires.
  const { crv, kty, x, y } = createPublicKey(accountKey).export({ format: "jwk" });
  const jwk = { crv, kty, x, y };
  const thumbprint = createHash("sha256").update(JSON.stringify(jwk)).digest("base64url");
  let nonce: unknown;

  async function post(signer: object, url: string, content?: object): Promise<Reply> {
    for (let retries = 0; ; retries++) {
      nonce ??= headerOf(accepted(await send("HEAD", newNonce)), "replay-nonce");
      const header = encode({ alg: "ES256", url, nonce, ...signer });
      const payload = content ? encode(content) : "";
      const key = { key: accountKey, dsaEncoding: "ieee-p1363" } as const;
      const signature = sign("sha256", Buffer.from(`${header}.${payload}`), key).toString("base64url");
      const reply = await send("POST", url, { protected: header, payload, signature });
      nonce = reply.headers["replay-nonce"];
      if ((reply.data as Problem | null)?.type !== BAD_NONCE || retries === NONCE_RETRIES)
        return accepted(reply);
    }
  }

  const contact = email && [`mailto:${email}`];
  const registered = await post({ jwk }, newAccount, { termsOfServiceAgreed: true, contact });
  const kid = headerOf(registered, "location");
  // An account that existed has kept its old address.
  if (registered.status === 200 && contact) await post({ kid }, kid, { contact });

  return {
    async order(identifiers) {
      const reply = await post({ kid }, newOrder, { identifiers });
      return { ...(reply.data as Order), url: headerOf(reply, "location") };
    },
    ask: async <Answer>(url: string, payload?: object) => (await post({ kid }, url, payload)).data as Answer,
    answerTo: (token) => `${token}.${thumbprint}`,
  };
}
