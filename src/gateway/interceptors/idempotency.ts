import { createHash } from "node:crypto";
import type { IdempotentReplies } from "../../access/keys/idempotent-replies.js";
import { ApiError, invalidField, lostRace } from "../../contract/api-error.js";
import type { Endpoint } from "../../contract/endpoints.js";
import type { PlainRecord } from "../../contract/read-request.js";
import { listWarnings } from "../../contract/warnings.js";
import { restWriter } from "../../contract/write-reply.js";
import type { Receipt } from "../../core/tenancy/tenant.js";
import type { SignedCall } from "./call.js";

const IDEMPOTENCY_KEY = /^[ -~]{1,255}$/;

/** As JSON, each byte would be a number of its own. */
function withBytesHashed(request: PlainRecord): PlainRecord {
  const shorten = (value: unknown): unknown =>
    value instanceof Uint8Array ? createHash("sha256").update(value).digest("hex") : value;
  return Object.fromEntries(Object.entries(request).map(([name, value]) => [name, shorten(value)]));
}

export interface Write {
  readonly call: SignedCall;
  readonly endpoint: Endpoint;
  readonly request: PlainRecord;
  readonly idempotencyKey: string;
  /** Runs the handler, with a receipt for its transaction. */
  run(receipt: Receipt): Promise<object>;
}

/**
 * Runs a write once per Idempotency-Key, and gives a repeat the first reply. The reply commits with the
 * change. A refusal changed nothing and is not kept, so the caller may mend the request and resend it.
 */
export function createIdempotency(replies: IdempotentReplies): (write: Write) => Promise<object> {
  const running = new Map<string, Promise<unknown>>();

  async function runOrReplay({ call, endpoint, request, idempotencyKey, run }: Write): Promise<object> {
    const keyId = call.key.row.id;
    const fingerprint = createHash("sha256")
      .update(endpoint.rpcPath)
      .update(JSON.stringify(withBytesHashed(request)))
      // A reply may show what the key has since been narrowed out of.
      .update(call.key.binding ? JSON.stringify(call.key.binding) : "")
      .digest("hex");
    const stored = await replies.find(keyId, idempotencyKey);
    if (stored) {
      if (stored.fingerprint !== fingerprint) {
        throw new ApiError(
          "CONFLICT",
          "This Idempotency-Key was used for another request, or under another binding, in the last 24 hours",
        );
      }
      call.replyHeaders["idempotent-replayed"] = "true";
      call.warnings.push(...(stored.warnings ?? []));
      return stored.reply;
    }
    return run(async (transaction, record) => {
      const reply = restWriter(endpoint.rpc.output)(record);
      const warnings = listWarnings(call.warnings);
      if (await replies.store(transaction, keyId, idempotencyKey, { fingerprint, reply, warnings })) return;
      throw lostRace("Another request with this Idempotency-Key has just finished; send this again");
    });
  }

  return (write) => {
    if (!IDEMPOTENCY_KEY.test(write.idempotencyKey)) {
      throw invalidField("Idempotency-Key", "must be 1 to 255 printable ASCII characters");
    }
    // A repeat that arrives early waits for the first, and then gets its reply.
    const name = write.call.key.row.id + write.idempotencyKey;
    const result = (running.get(name) ?? Promise.resolve()).then(() => runOrReplay(write));
    const settled: Promise<unknown> = result
      .catch(() => {})
      .then(() => running.get(name) === settled && running.delete(name));
    running.set(name, settled);
    return result;
  };
}
