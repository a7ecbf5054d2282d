import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RedeemPairingResponse } from "../../../gen/panelgate/console/v1/console_pb.js";
import { api } from "../base/api.js";
import { formatFingerprint } from "../base/format.js";
import { Chips } from "../parts/badge.js";
import { Code } from "../parts/code.js";
import { Credentials } from "../parts/credentials.js";
import { Field, Form } from "../parts/form.js";
import { Lobby } from "../parts/lobby.js";

/** Waits for a tap, so that a scanner's preview does not spend the link. */
export function RedeemPairing({ token, fingerprint }: { token: string; fingerprint: string }): VNode {
  const [paired, setPaired] = useState<RedeemPairingResponse>();
  if (paired) {
    return (
      <Lobby title="This device is paired">
        <Credentials apiKey={paired.apiKey} apiSecret={paired.apiSecret} fingerprint={paired.fingerprint} />
        {paired.fingerprint && (
          <Code label="Certificate to pin (SHA-256)" text={formatFingerprint(paired.fingerprint)} />
        )}
        <Chips items={paired.scopes} />
      </Lobby>
    );
  }
  return (
    <Lobby title="Pair this device">
      <p class="muted">
        This gives the device its own key to {location.host}, which can be revoked from the console.
      </p>
      {fingerprint && (
        <Code
          label="Your browser should show this certificate (SHA-256)"
          text={formatFingerprint(fingerprint)}
        />
      )}
      <Form
        action="Pair"
        onSubmit={({ text }) =>
          api.console.redeemPairing({ token, fingerprint, deviceName: text("name") }).then(setPaired)
        }
      >
        <Field label="Device name">
          <input name="name" required maxlength={255} placeholder="Such as “Work phone”" />
        </Field>
      </Form>
    </Lobby>
  );
}
