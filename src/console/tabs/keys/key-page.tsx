import { timestampMs } from "@bufbuild/protobuf/wkt";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Key, KeyStatus, TierSchema } from "../../../../gen/panelgate/v1/key_pb.js";
import type { UnusedScopes } from "../../../../gen/panelgate/v1/usage_pb.js";
import { api } from "../../base/api.js";
import { formatNumber, formatTime, labelOf } from "../../base/format.js";
import { useLoad } from "../../base/use-load.js";
import { Chips } from "../../parts/badge.js";
import { Heading } from "../../parts/heading.js";
import { Loaded } from "../../parts/states.js";
import { Facts } from "../../parts/table.js";
import { type BoundKey, withBinding } from "./binding.js";
import { DeleteKey, EditKey, RegenerateKey, RevokeKey } from "./key-actions.js";
import { KeyBadges } from "./key-badges.js";
import { KeyDescendants } from "./key-descendants.js";
import { KeyLogs } from "./key-logs.js";
import { KeyScopes } from "./key-scopes.js";

const ACTIONS = {
  Edit: EditKey,
  Regenerate: RegenerateKey,
  Revoke: RevokeKey,
  "Revoke descendants": RevokeKey,
  Delete: DeleteKey,
};
type Action = keyof typeof ACTIONS;

function actionsOn(key: Key, hasLivingDescendants: boolean): Action[] {
  if (key.status !== KeyStatus.REVOKED) return ["Edit", "Regenerate", "Revoke", "Delete"];
  return hasLivingDescendants ? ["Revoke descendants", "Delete"] : ["Delete"];
}

async function loadKey(
  id: string,
): Promise<{ key: BoundKey; owner: string; use: UnusedScopes; actions: Action[] }> {
  const [reply, use, living] = await Promise.all([
    api.keys.getKey({ id }),
    api.usage.listUnusedScopes({ keyId: id }),
    api.keys.listKeys({ descendantOf: id, status: KeyStatus.ACTIVE, paging: { limit: 1 } }),
  ]);
  const key = await withBinding(reply.key as Key);
  // The owner of a test key may be a test account, which a live sign-in does not see.
  const owner = await api.accounts.getAccount({ id: key.userId }).catch(() => undefined);
  return {
    key,
    owner: owner?.account?.username ?? key.userId,
    use: use.keys[0] as UnusedScopes,
    actions: actionsOn(key, living.total > 0n),
  };
}

function KeyFacts({ of: key, owner }: { of: BoundKey; owner: string }): VNode {
  const inGrace = key.graceEndsAt && timestampMs(key.graceEndsAt) > Date.now();
  return (
    <Facts
      facts={{
        Key: <span class="mono">{key.keyPrefix}</span>,
        Owner: owner,
        Tier: labelOf(TierSchema, key.rateLimitTier),
        Signing: key.requireNonce ? "Strict only" : "Classic or strict",
        Addresses: key.ipWhitelist.length > 0 ? <Chips items={key.ipWhitelist} /> : "Any",
        Domains: key.domains.length > 0 ? <Chips items={key.domains} /> : "All of its owner's",
        "DNS records": key.records.length > 0 ? <Chips items={key.records} /> : undefined,
        "Made by": key.createdByKeyId ? <a href={`#/keys/${key.createdByKeyId}`}>Another key</a> : "A person",
        Created: formatTime(key.createdAt),
        Expires: formatTime(key.expiresAt),
        "Last used": formatTime(key.lastUsedAt) + (key.lastUsedIp ? ` from ${key.lastUsedIp}` : ""),
        Requests: formatNumber(key.requestCount),
        Changes: <a href={`#/audit-log/${key.id}`}>What it changed</a>,
        "Old secret ends": inGrace ? formatTime(key.graceEndsAt) : undefined,
        Revoked: key.revokedAt && [formatTime(key.revokedAt), key.revokedReason].filter(Boolean).join(": "),
      }}
    />
  );
}

export function KeyPage({ id }: { id: string }): VNode {
  const load = useLoad(() => loadKey(id));
  const [action, setAction] = useState<Action>();
  const ActionDialog = action && ACTIONS[action];
  function close(): void {
    setAction(undefined);
    load.reload();
  }

  return (
    <>
      <a href="#/keys">← All keys</a>
      <Loaded load={load}>
        {({ key, owner, use, actions }) => (
          <>
            <Heading
              title={
                <>
                  {key.name} <KeyBadges of={key} />
                </>
              }
              lead={key.description}
            >
              {actions.map((name) => (
                <button key={name} type="button" onClick={() => setAction(name)}>
                  {name}
                </button>
              ))}
            </Heading>
            <div class="columns">
              <section class="card">
                <KeyFacts of={key} owner={owner} />
              </section>
              <KeyScopes of={key} use={use} onChange={load.reload} />
            </div>
            <KeyDescendants key={actions.join()} of={key} />
            <KeyLogs of={key} />
            {ActionDialog && <ActionDialog of={key} onClose={close} />}
          </>
        )}
      </Loaded>
    </>
  );
}
