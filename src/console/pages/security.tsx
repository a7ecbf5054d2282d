import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { api } from "../base/api.js";
import { counted } from "../base/format.js";
import { useSession } from "../base/session.js";
import { Badge } from "../parts/badge.js";
import { Dialog } from "../parts/dialog.js";
import { Form, useAction } from "../parts/form.js";
import { Heading } from "../parts/heading.js";
import { Problem } from "../parts/states.js";
import { Enrolment } from "./enrolment.js";
import { NewPasswordFields, newPasswordIn } from "./sign-in.js";

function HighSecurity(): VNode {
  const { session, refresh } = useSession();
  const [dialog, setDialog] = useState<"enrol" | "remove">();
  const { error, run } = useAction();
  const { enrolled, highSecurity } = session;
  function close(): void {
    setDialog(undefined);
    refresh();
  }

  return (
    <section class="card stack">
      <h3>
        High Security Mode{" "}
        <Badge tone={highSecurity ? "good" : "neutral"}>{highSecurity ? "On" : "Off"}</Badge>
      </h3>
      <p class="muted">
        With the mode on, the console needs a code from your authenticator every 15 minutes, also after a
        sign-on link. API keys work as before.
      </p>
      {enrolled && <p>{counted(session.recoveryCodesLeft, "recovery code")} left.</p>}
      <Problem error={error} />
      <div class="row">
        {enrolled ? (
          <>
            <button
              type="button"
              onClick={() => run(() => api.console.setHighSecurity({ enabled: !highSecurity }).then(refresh))}
            >
              Turn {highSecurity ? "off" : "on"}
            </button>
            <button type="button" onClick={() => setDialog("remove")}>
              Remove authenticator
            </button>
          </>
        ) : (
          <button type="button" class="primary" onClick={() => setDialog("enrol")}>
            Set up an authenticator
          </button>
        )}
      </div>
      {dialog === "enrol" && <Enrolment onClose={close} />}
      {dialog === "remove" && (
        <Dialog title="Remove the authenticator?" onClose={close}>
          <Form
            action="Remove"
            danger
            onCancel={close}
            onSubmit={() => api.console.removeAuthenticator({}).then(close)}
          >
            <p>High Security Mode goes off, and your recovery codes stop working.</p>
          </Form>
        </Dialog>
      )}
    </section>
  );
}

export function Security(): VNode {
  const { session, refresh } = useSession();
  return (
    <>
      <Heading title="Security" lead={`How ${session.username} signs in to this console.`} />
      <div class="columns">
        <HighSecurity />
        <section class="card stack">
          <h3>Password</h3>
          <p class="muted">A new password signs you out everywhere, here too.</p>
          <Form
            action="Change password"
            onSubmit={(values) =>
              api.accounts
                .changeAccountPassword({ id: session.userId, newPassword: newPasswordIn(values) })
                .then(refresh)
            }
          >
            <NewPasswordFields />
          </Form>
        </section>
      </div>
    </>
  );
}
