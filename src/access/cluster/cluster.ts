import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "kysely";
import type { Db } from "../../core/db/database.js";
import { takingTurns } from "../../core/db/node-lock.js";
import type { Core } from "../../core/module.js";
import { OperatorError } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import type { Limiter, SharedLimiter } from "../keys/limiter.js";
import type { UsedNonce } from "../keys/nonces.js";
import { loadRecentCharges } from "../usage/request-log.js";
import { LEASE, type Lease, takeLease } from "./lease.js";
import { openRedisLink, type RedisLink } from "./redis-link.js";
import { settle } from "./settle.js";
import { createSharedLimiter } from "./shared-limiter.js";
import { createWriteNonces } from "./write-nonces.js";

/** For this long nodes may differ on a Redis that has just restarted, or a dead node's row may be left. */
const TIME_TO_AGREE = LEASE + SECOND;

/** What a node with Redis has, and a lone one does not. */
export interface Cluster {
  readonly lease: Lease;
  readonly limiter: SharedLimiter;
  /** Whether this is the first use of a write's nonce, on any node. */
  claimWriteNonce(used: UsedNonce): Promise<boolean>;
  /** Resolves once no node can use a key as it was before this call. */
  settle(): Promise<void>;
  redisState(): "ok" | "down" | "split";
}

interface Parts extends Core {
  readonly settings: { readonly redisTimeoutMs: number };
  readonly redisUrl: string;
  /** This node's own count. */
  readonly limiter: Limiter;
  readonly requestLog: { flush(): Promise<void> };
}

/** The id alone would be shared with a copy of the installation, restored for a trial. */
async function readPrefix(db: Db): Promise<string> {
  await sql`insert into cluster default values on conflict do nothing`.execute(db);
  const { rows } = await sql<{ name: string }>`
    select left(encode(sha256(convert_to(concat_ws(' ', id, system_identifier, current_database(),
      nullif(current_schema(), 'public')), 'utf8')), 'hex'), 16) as name
    from cluster, pg_control_system()
  `.execute(db);
  return `panelgate:${rows[0]?.name}:`;
}

async function requireSameRedis(db: Db, redis: RedisLink): Promise<void> {
  await sql`delete from nodes where leased_until < now() - interval '1 minute'`.execute(db);
  for (const deadline = performance.now() + TIME_TO_AGREE; performance.now() < deadline; await sleep(100)) {
    const others = sql`select from nodes where leased_until > now() and redis <> ${redis.identity() ?? null}`;
    if ((await others.execute(db)).rows.length === 0) return;
  }
  throw new OperatorError(
    "The other nodes on this database use a different Redis: give them all the same PANELGATE_REDIS_URL.",
  );
}

/** Makes this process one of the nodes that share its database. */
export async function joinCluster(parts: Parts): Promise<Cluster> {
  const { db, clock, lifecycle, logger, requestLog } = parts;
  const redis = await openRedisLink(parts, {
    url: parts.redisUrl,
    prefix: await readPrefix(db),
    async chargesSince(since) {
      await requestLog.flush();
      return loadRecentCharges(db, clock(), since);
    },
  });
  const lease = await takingTurns(db, async () => {
    await requireSameRedis(db, redis);
    return takeLease(parts, redis.identity);
  });

  // A node that started while its Redis was away can turn out to have a different one.
  const isSplit = (): boolean => lease.splitFor() > TIME_TO_AGREE;
  let wasSplit = false;
  lifecycle.every(SECOND, "Comparing the nodes' Redis", () => {
    if (isSplit() && !wasSplit)
      logger.error("The nodes use different Redis servers: check PANELGATE_REDIS_URL");
    wasSplit = isSplit();
  });

  return {
    lease,
    limiter: createSharedLimiter(redis, parts.limiter, clock),
    claimWriteNonce: createWriteNonces(db),
    settle: () => settle(db),
    redisState() {
      if (redis.identity() === undefined) return "down";
      return isSplit() ? "split" : "ok";
    },
  };
}
