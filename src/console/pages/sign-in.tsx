import type { VNode } from "preact";
import { api } from "../base/api.js";
import { useLoad } from "../base/use-load.js";
import { Field, Form, type Values } from "../parts/form.js";
import { Lobby } from "../parts/lobby.js";
import { Problem } from "../parts/states.js";

interface LinkProps {
  readonly token: string;
  onDone(): void;
}

export function SignIn({ onDone }: { onDone(): void }): VNode {
  return (
    <Lobby title="Sign in">
      <Form
        action="Sign in"
        onSubmit={({ text }) =>
          api.console.signIn({ username: text("username"), password: text("password") }).then(onDone)
        }
      >
        <Field label="Username or e-mail address">
          <input name="username" required autocomplete="username" autocapitalize="none" spellcheck={false} />
        </Field>
        <Field label="Password">
          <input name="password" type="password" required minlength={8} autocomplete="current-password" />
        </Field>
      </Form>
      <small>
        No password? The server's operator can print a link to set one, with{" "}
        <code>panelgate password-link</code>.
      </small>
    </Lobby>
  );
}

export function SignOn({ token, onDone }: LinkProps): VNode {
  const { error } = useLoad(() => api.console.signOn({ token }).then(onDone));
  return (
    <Lobby title={error ? "This link does not work" : "Signing you in…"}>
      <Problem error={error} />
      {error !== undefined && <a href="#/">Sign in with a password</a>}
    </Lobby>
  );
}

export function NewPasswordFields(): VNode {
  return (
    <>
      <Field label="New password" hint="8 characters or more.">
        <input name="password" type="password" required minlength={8} autocomplete="new-password" />
      </Field>
      <Field label="Repeat it">
        <input name="repeat" type="password" required autocomplete="new-password" />
      </Field>
    </>
  );
}

export function newPasswordIn({ text }: Values): string {
  if (text("password") !== text("repeat")) throw new Error("The two passwords differ.");
  return text("password");
}

export function SetPassword({ token, onDone }: LinkProps): VNode {
  return (
    <Lobby title="Set your password">
      <Form
        action="Set password and sign in"
        onSubmit={(values) =>
          api.console.setPassword({ token, password: newPasswordIn(values) }).then(onDone)
        }
      >
        <NewPasswordFields />
      </Form>
    </Lobby>
  );
}
