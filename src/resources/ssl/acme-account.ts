// The signed requests of RFC 8555. The acme-client package would bring a second @peculiar/x509, and two
// copies in one process break each other's ASN.1 schemas.
import { createHash, createPublicKey, sign } from "node:crypto";
import { Refusal } from "./acme-problem.js";
import { accepted, type Reply, type Transport } from "./acme-transport.js";

export interface Directory {
  readonly newNonce: string;
  readonly newAccount: string;
  readonly newOrder: string;
  readonly renewalInfo?: string;
}

/** What a process keeps from one order to the next. */
export interface Memory {
  /** Those that replies brought, the newest last. */
  readonly nonces: string[];
  accountUrl?: Promise<string> | undefined;
}

export interface Account {
  readonly directory: Directory;
  readonly signal: AbortSignal;
  /** Without a payload, it only reads. */
  ask<Answer>(url: string, payload?: object): Promise<Reply<Answer>>;
  /** What the responder must say for a challenge's token. */
  answerTo(token: string): string;
}

const NONCE_RETRIES = 5;

const encode = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64url");
const isRefusal = (error: unknown, type: string): boolean => error instanceof Refusal && error.is(type);

export function locationOf({ headers: { location } }: Reply): string {
  if (typeof location !== "string") throw new Error("The certificate authority sent no Location header");
  return location;
}

export async function readDirectory({ send }: Transport, url: string): Promise<Directory> {
  const directory = Object(accepted(await send("GET", url)).data);
  if (directory.newNonce && directory.newAccount && directory.newOrder) return directory;
  throw new Error(`${url} is not an ACME directory`);
}

/** The account of a P-256 key. The first request registers it, or finds that the authority has it. */
export function openAccount(
  { send, signal }: Transport,
  directory: Directory,
  { accountKey, email, memory }: { accountKey: string; email: string | undefined; memory: Memory },
): Account {
  // In this order, which the thumbprint of RFC 7638 requires.
  const { crv, kty, x, y } = createPublicKey(accountKey).export({ format: "jwk" });
  const jwk = { crv, kty, x, y };
  const thumbprint = createHash("sha256").update(JSON.stringify(jwk)).digest("base64url");

  function keepingNonce(reply: Reply): Reply {
    const nonce = reply.headers["replay-nonce"];
    if (typeof nonce === "string" && /^[\w-]+$/.test(nonce)) memory.nonces.push(nonce);
    return accepted(reply);
  }

  async function post(signer: object, url: string, content?: object): Promise<Reply> {
    for (let retries = 0; ; retries++) {
      if (memory.nonces.length === 0) keepingNonce(await send("HEAD", directory.newNonce));
      const nonce = memory.nonces.pop();
      if (!nonce) throw new Error("The certificate authority sent no nonce");
      const header = encode({ alg: "ES256", url, nonce, ...signer });
      const payload = content ? encode(content) : "";
      const key = { key: accountKey, dsaEncoding: "ieee-p1363" } as const;
      const signature = sign("sha256", Buffer.from(`${header}.${payload}`), key).toString("base64url");
      try {
        return keepingNonce(await send("POST", url, { protected: header, payload, signature }));
      } catch (error) {
        if (!isRefusal(error, "badNonce") || retries === NONCE_RETRIES) throw error;
      }
    }
  }

  async function register(): Promise<string> {
    const contact = email && [`mailto:${email}`];
    const registered = await post({ jwk }, directory.newAccount, { termsOfServiceAgreed: true, contact });
    const kid = locationOf(registered);
    // An account that existed has kept its old address.
    if (registered.status === 200 && contact) await post({ kid }, kid, { contact });
    return kid;
  }

  async function postAsAccount(url: string, payload: object | undefined): Promise<Reply> {
    memory.accountUrl ??= register().catch((error) => {
      memory.accountUrl = undefined;
      throw error;
    });
    return post({ kid: await memory.accountUrl }, url, payload);
  }

  return {
    directory,
    signal,
    ask: <Answer>(url: string, payload?: object) =>
      postAsAccount(url, payload).catch((error) => {
        if (!isRefusal(error, "accountDoesNotExist")) throw error;
        memory.accountUrl = undefined;
        return postAsAccount(url, payload);
      }) as Promise<Reply<Answer>>,
    answerTo: (token) => `${token}.${thumbprint}`,
  };
}
