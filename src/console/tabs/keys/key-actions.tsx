import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Key, KeyStatus } from "../../../../gen/panelgate/v1/key_pb.js";
import { api } from "../../base/api.js";
import { counted } from "../../base/format.js";
import { redirect } from "../../base/route.js";
import { useLoad } from "../../base/use-load.js";
import { Credentials, type NewCredentials } from "../../parts/credentials.js";
import { Dialog } from "../../parts/dialog.js";
import { type Choice, Field, Form, Select } from "../../parts/form.js";
import { Loaded } from "../../parts/states.js";
import { trialKey } from "../endpoints/trial-key.js";
import type { BoundKey } from "./binding.js";
import { KeyForm, type Terms } from "./key-form.js";

interface Props {
  readonly of: Key;
  /** Called whether or not the key was changed. */
  onClose(): void;
}

const GRACES: Choice[] = [
  [0, "At once"],
  [3600, "In 1 hour"],
  [86_400, "In 24 hours"],
  [604_800, "In 7 days"],
];

export function CredentialsDialog({
  apiKey,
  apiSecret,
  onClose,
}: NewCredentials & { onClose(): void }): VNode {
  return (
    <Dialog title={apiKey ? "Your new key" : "Your new secret"} insistent onClose={onClose}>
      <Credentials apiKey={apiKey} apiSecret={apiSecret} />
      <div class="row end">
        {apiKey && (
          <label class="check">
            <input
              type="checkbox"
              onChange={({ currentTarget }) =>
                Object.assign(
                  trialKey,
                  currentTarget.checked ? { apiKey, apiSecret } : { apiKey: "", apiSecret: "" },
                )
              }
            />
            Use for “Try it” until this page closes
          </label>
        )}
        <button type="button" class="primary" onClick={onClose}>
          Done
        </button>
      </div>
    </Dialog>
  );
}

export function EditKey({ of: key, onClose }: Props & { of: BoundKey }): VNode {
  function save({
    name,
    description,
    scopes,
    ipWhitelist,
    rateLimitTier,
    expiry,
    requireNonce,
    domainIds,
    dnsRecords,
  }: Terms): Promise<unknown> {
    const lists = {
      scopes: { values: scopes },
      ipWhitelist: { values: ipWhitelist },
      domainIds: { values: domainIds },
      dnsRecords: { values: dnsRecords },
    };
    return api.keys
      .updateKey({ id: key.id, name, description, rateLimitTier, expiry, requireNonce, ...lists })
      .then(onClose);
  }
  return <KeyForm existing={key} onSave={save} onClose={onClose} />;
}

export function RegenerateKey({ of: key, onClose }: Props): VNode {
  const [secret, setSecret] = useState("");
  if (secret) return <CredentialsDialog apiSecret={secret} onClose={onClose} />;
  const regenerate = async (graceSeconds: number): Promise<void> =>
    setSecret((await api.keys.regenerateKey({ id: key.id, graceSeconds })).apiSecret);
  return (
    <Dialog title="Regenerate the secret?" onClose={onClose}>
      <Form
        action="Regenerate secret"
        danger
        onCancel={onClose}
        onSubmit={({ number }) => regenerate(number("grace"))}
      >
        <p>
          <strong>{key.name}</strong> keeps its key and its settings, and gets a new secret.
        </p>
        <Field
          label="The old secret stops working"
          hint="A grace gives you time to update your programs. If the secret has leaked, choose “At once”."
        >
          <Select name="grace" choices={GRACES} />
        </Field>
      </Form>
    </Dialog>
  );
}

/** For a key that is revoked already, it ends the descendants that live on. */
export function RevokeKey({ of: key, onClose }: Props): VNode {
  const isRevoked = key.status === KeyStatus.REVOKED;
  const active = useLoad(() =>
    api.keys.listKeys({ descendantOf: key.id, status: KeyStatus.ACTIVE, paging: { limit: 1 } }),
  );
  return (
    <Dialog title={isRevoked ? "Revoke its descendants?" : "Revoke this key?"} onClose={onClose}>
      <Form
        action={isRevoked ? "Revoke descendants" : "Revoke key"}
        danger
        onCancel={onClose}
        onSubmit={({ text, has }) =>
          api.keys
            .revokeKey({ id: key.id, reason: text("reason"), descendants: isRevoked || has("descendants") })
            .then(onClose)
        }
      >
        <p>
          {isRevoked && "Each descendant of "}
          <strong>{key.name}</strong> stops working at once, and cannot be brought back. Its logs are kept.
        </p>
        <Field label="Reason" hint="Optional. It goes into the audit log.">
          <input name="reason" maxlength={2000} />
        </Field>
        {!isRevoked && (
          <Loaded load={active}>
            {({ total }) => (
              <label class="check">
                <input name="descendants" type="checkbox" />
                Also revoke its descendants ({counted(total, "active key")} now). Choose this if it has
                leaked.
              </label>
            )}
          </Loaded>
        )}
      </Form>
    </Dialog>
  );
}

export function DeleteKey({ of: key, onClose }: Props): VNode {
  return (
    <Dialog title="Delete this key?" onClose={onClose}>
      <Form
        action="Delete key and logs"
        danger
        onCancel={onClose}
        onSubmit={() => api.keys.deleteKey({ id: key.id }).then(() => redirect("keys"))}
      >
        <p>
          <strong>{key.name}</strong> stops working at once, and its request logs are removed with it. To keep
          them, revoke it.
        </p>
      </Form>
    </Dialog>
  );
}
