import type { Cluster } from "../../access/cluster/cluster.js";
import type { KeyCache } from "../../access/keys/key-cache.js";
import { type Nonces, nonceReused } from "../../access/keys/nonces.js";
import { ApiError } from "../../contract/api-error.js";
import type { KnownKey } from "../../core/tenancy/caller.js";
import { diagnose, verify, verifyUpload } from "../../signing/verify.js";
import { type Clock, MINUTE, SECOND } from "../../support/time.js";
import { type Call, MAX_UPLOAD_TIME, type Next, type SignedCall } from "./call.js";
import { checkTimeWindow, MAX_AGE_SECONDS, readSigningHeaders } from "./signing-headers.js";

interface Parts {
  readonly keyCache: KeyCache;
  readonly nonces: Nonces;
  readonly cluster: Cluster | undefined;
  readonly clock: Clock;
}

/** A node with a slower clock accepts a timestamp for longer. */
const CLOCK_ALLOWANCE = MINUTE;

function known(call: Call, key: KnownKey | undefined): KnownKey {
  call.key = key ?? null;
  if (!key) throw new ApiError("INVALID_API_KEY", "This server has no such key; it may have been deleted");
  return key;
}

/** By the endpoint and not by the content type, which is not signed and could differ in a replay. */
const allowanceOf = ({ endpoint }: Call): number => (endpoint?.rule.multipart ? MAX_UPLOAD_TIME : 0);

/** Checks 1 to 4: the headers, the time, the key, then the signature and the nonce. */
export function authenticate({ keyCache, nonces, cluster, clock }: Parts): (next: Next) => Next<Call> {
  async function claimNonce(call: Call, keyId: string, timestamp: string, nonce: string): Promise<void> {
    const lastSecond = Math.max(Number(timestamp) * SECOND, clock()) + MAX_AGE_SECONDS * SECOND;
    const used = {
      keyId,
      nonce,
      expiresAt: lastSecond + allowanceOf(call) + (cluster ? CLOCK_ALLOWANCE : SECOND),
    };
    if (!(await nonces.claim(used))) throw nonceReused();
    if (cluster) {
      if (call.endpoint?.write && !(await cluster.claimWriteNonce(used))) throw nonceReused();
      call.unsharedNonce = used;
      return;
    }
    if (!call.endpoint?.write) return;
    call.nonce = used;
    // A write that succeeds stores it in its own transaction.
    call.onEnd.push(({ reason }) => reason && nonces.storeLater(used));
  }

  return (next) => async (call) => {
    const headers = readSigningHeaders(call);
    checkTimeWindow(headers.timestamp, call.receivedAt);
    const found = keyCache.find(headers.apiKey);
    let key = known(call, found instanceof Promise ? await found : found);

    let body = call.codec.readBody();
    if (body instanceof Promise) {
      body = await body;
      // A slow body must not outlast a revoke, nor the memory of its nonce.
      key = known(call, await keyCache.find(headers.apiKey));
      checkTimeWindow(headers.timestamp, Math.max(call.receivedAt, clock() - allowanceOf(call)));
    }
    const { timestamp, nonce, signature } = headers;
    const parts = { method: call.method, path: call.target, timestamp, nonce, body };
    const secrets = key.secretsAt(clock());
    const isRight = call.codec.isUpload
      ? await verifyUpload(secrets, signature, parts)
      : verify(secrets, signature, parts);
    if (!isRight) {
      const advice = diagnose(secrets, signature, parts) ?? "Check the secret, and the text that is signed";
      throw new ApiError("INVALID_SIGNATURE", advice);
    }
    call.body = body;

    if (nonce !== undefined) await claimNonce(call, key.row.id, timestamp, nonce);
    else if (key.row.require_nonce) {
      throw new ApiError(
        "NONCE_REQUIRED",
        "This key accepts strict signing only: send X-Nonce, and sign the v2 text",
      );
    }
    return next(call as SignedCall);
  };
}
