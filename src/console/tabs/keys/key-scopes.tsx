import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Key, KeyStatus } from "../../../../gen/panelgate/v1/key_pb.js";
import type { UnusedScopes } from "../../../../gen/panelgate/v1/usage_pb.js";
import { FULL_ACCESS } from "../../../contract/scopes.js";
import { api } from "../../base/api.js";
import { Chips } from "../../parts/badge.js";
import { Dialog } from "../../parts/dialog.js";
import { Form } from "../../parts/form.js";

interface Props {
  readonly of: Key;
  readonly use: UnusedScopes;
  onChange(): void;
}

/** With these a key hands on, or hears through, scopes that its own requests never show. */
const PASSING_ON = ["keys:write", "webhooks:write"];

function NarrowKey({ of: key, use: { used }, onChange }: Props): VNode {
  return (
    <Dialog title="Narrow this key?" onClose={onChange}>
      <Form
        action="Narrow key"
        onCancel={onChange}
        onSubmit={() => api.keys.updateKey({ id: key.id, scopes: { values: used } }).then(onChange)}
      >
        <p>
          <strong>{key.name}</strong> keeps these scopes, and loses the others at once.
        </p>
        <Chips items={used} />
        <p class="muted">
          A call that it makes rarely, such as closing an account, may not be in the retained logs. “Edit”
          gives a scope back.
        </p>
        {PASSING_ON.some((scope) => used.includes(scope)) && (
          <p class="notice warning">
            It manages keys or webhooks. Those can have only the scopes that it holds itself.
          </p>
        )}
      </Form>
    </Dialog>
  );
}

export function KeyScopes({ of: key, use, onChange }: Props): VNode {
  const [narrowing, setNarrowing] = useState(false);
  const { used, unused } = use;
  const canNarrow =
    key.status !== KeyStatus.REVOKED && unused.length > 0 && used.length > 0 && !used.includes(FULL_ACCESS);
  function close(): void {
    setNarrowing(false);
    onChange();
  }
  return (
    <section class="card stack tight">
      <h3>Scopes</h3>
      <Chips items={key.scopes} />
      <h3>Held but not used</h3>
      <p class="muted">
        {unused.length > 0
          ? "No request in the retained logs needed these. The key may be safer without them."
          : "The key has used every scope that it holds."}
      </p>
      <Chips items={unused} />
      {canNarrow && (
        <div class="row">
          <button type="button" onClick={() => setNarrowing(true)}>
            Narrow to the used scopes
          </button>
        </div>
      )}
      {narrowing && <NarrowKey of={key} use={use} onChange={close} />}
    </section>
  );
}
