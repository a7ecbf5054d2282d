import type { VNode } from "preact";
import { Environment } from "../../../../gen/panelgate/v1/common_pb.js";
import { type Key, KeyStatus, KeyStatusSchema } from "../../../../gen/panelgate/v1/key_pb.js";
import { labelOf } from "../../base/format.js";
import { Badge, type Tone } from "../../parts/badge.js";

const TONES: Partial<Record<KeyStatus, Tone>> = { [KeyStatus.ACTIVE]: "good", [KeyStatus.REVOKED]: "bad" };

export function KeyBadges({ of: key }: { of: Key }): VNode {
  return (
    <span class="chips">
      <Badge tone={TONES[key.status]}>{labelOf(KeyStatusSchema, key.status)}</Badge>
      {key.environment === Environment.TEST && <Badge tone="warning">Test</Badge>}
      {key.domainIds.length > 0 && <Badge tone="info">Bound</Badge>}
      {key.paired && <Badge tone="info">Device</Badge>}
    </span>
  );
}
