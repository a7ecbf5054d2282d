import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { api } from "../base/api.js";
import { saveFile } from "../base/save.js";
import { useLoad } from "../base/use-load.js";
import { Code } from "../parts/code.js";
import { Dialog } from "../parts/dialog.js";
import { Field, Form } from "../parts/form.js";
import { QrCode } from "../parts/qr-code.js";
import { Loaded } from "../parts/states.js";

function RecoveryCodes({ codes, onClose }: { codes: string[]; onClose(): void }): VNode {
  const text = codes.join("\n");
  return (
    <Dialog title="Keep your recovery codes" insistent onClose={onClose}>
      <p class="notice warning">Each stands in for your authenticator once. They are not shown again.</p>
      <Code label="Recovery codes" text={text} />
      <div class="row end">
        <button type="button" onClick={() => saveFile("panelgate-recovery-codes.txt", `${text}\n`)}>
          Download
        </button>
        <button type="button" class="primary" onClick={onClose}>
          I have stored them
        </button>
      </div>
    </Dialog>
  );
}

export function Enrolment({ onClose }: { onClose(): void }): VNode {
  const started = useLoad(() => api.console.startEnrolment({}));
  const [codes, setCodes] = useState<string[]>();
  if (codes) return <RecoveryCodes codes={codes} onClose={onClose} />;

  const confirm = async (code: string): Promise<void> =>
    setCodes((await api.console.confirmEnrolment({ code })).recoveryCodes);
  return (
    <Dialog title="Set up an authenticator" onClose={onClose}>
      <Loaded load={started}>
        {({ uri, secret }) => (
          <Form
            action="Confirm and turn on"
            onCancel={onClose}
            onSubmit={({ text }) => confirm(text("code"))}
          >
            <p class="muted">Scan this with an authenticator app, or type the secret into it.</p>
            <QrCode text={uri} label="QR code for an authenticator app" />
            <Code label="Secret" text={secret} />
            <Field label="Code from the app">
              <input name="code" required inputmode="numeric" autocomplete="one-time-code" />
            </Field>
          </Form>
        )}
      </Loaded>
    </Dialog>
  );
}
