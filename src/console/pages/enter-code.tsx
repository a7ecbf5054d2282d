import type { VNode } from "preact";
import { api } from "../base/api.js";
import { useSession } from "../base/session.js";
import { Dialog } from "../parts/dialog.js";
import { Field, Form, useAction } from "../parts/form.js";
import { Lobby } from "../parts/lobby.js";
import { Problem } from "../parts/states.js";

export function SignOutButton(): VNode {
  const { error, run } = useAction();
  // A reload, so that no secret outlasts the sign-in in this page's memory.
  const signOut = (): Promise<void> => api.console.signOut({}).then(() => location.reload());
  return (
    <>
      <Problem error={error} />
      <button type="button" class="link" onClick={() => run(signOut)}>
        Sign out
      </button>
    </>
  );
}

function CodeForm({ onDone, onCancel }: { onDone(): void; onCancel?(): void }): VNode {
  return (
    <Form
      action="Verify"
      onCancel={onCancel}
      onSubmit={({ text }) => api.console.enterCode({ code: text("code") }).then(onDone)}
    >
      <Field
        label="Code"
        hint="Six digits from your authenticator, or a recovery code. It lasts 15 minutes here."
      >
        <input name="code" required autocomplete="one-time-code" autocapitalize="none" spellcheck={false} />
      </Field>
    </Form>
  );
}

export function CodePage(): VNode {
  const { session, refresh } = useSession();
  return (
    <Lobby title="Enter your code">
      <p class="muted">High Security Mode is on for {session.username}.</p>
      <CodeForm onDone={refresh} />
      <SignOutButton />
    </Lobby>
  );
}

/** Covers the page and leaves it as it is, so that a half-filled form survives. */
export function CodeDialog({ onAnswer }: { onAnswer(accepted: boolean): void }): VNode {
  return (
    <Dialog title="Enter your code" variant="covering" onClose={() => onAnswer(false)}>
      <CodeForm onDone={() => onAnswer(true)} onCancel={() => onAnswer(false)} />
    </Dialog>
  );
}
