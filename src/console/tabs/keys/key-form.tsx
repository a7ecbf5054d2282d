import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Environment, Role } from "../../../../gen/panelgate/v1/common_pb.js";
import { type Tier, TierSchema } from "../../../../gen/panelgate/v1/key_pb.js";
import type { Tier as TierName } from "../../../../gen/records.js";
import { TIERS } from "../../../access/keys/tiers.js";
import { api } from "../../base/api.js";
import { formatDate, formatNumber, titleCase } from "../../base/format.js";
import { useSession } from "../../base/session.js";
import { useLoad } from "../../base/use-load.js";
import { Dialog } from "../../parts/dialog.js";
import { type Choice, Field, Form, Select, type Values } from "../../parts/form.js";
import { ScopePicker } from "../../parts/scope-picker.js";
import { type Binding, BindingFields, type BoundKey, bindingIn } from "./binding.js";

export interface Terms extends Binding {
  readonly name: string;
  readonly description: string;
  readonly scopes: string[];
  readonly rateLimitTier: Tier;
  readonly ipWhitelist: string[];
  readonly expiry: { expiresIn?: number };
  readonly requireNonce: boolean;
  readonly environment: Environment;
  readonly userId: string | undefined;
}

function tiersUpTo(highest: Tier): Choice[] {
  return TierSchema.values
    .filter(({ number }) => number > 0 && number <= highest)
    .map(({ number, localName }) => {
      const { windows } = TIERS[localName.toLowerCase() as TierName];
      return [
        number,
        `${titleCase(localName)} · ${windows ? `${formatNumber(windows.minute)} a minute` : "unlimited"}`,
      ];
    });
}

async function termsIn(values: Values, scopes: string[]): Promise<Terms> {
  const { text, number, has } = values;
  if (scopes.length === 0) throw new Error("Choose a preset, or one scope at least.");
  return {
    name: text("name"),
    description: text("description"),
    scopes,
    rateLimitTier: number("tier"),
    ipWhitelist: text("whitelist").match(/[^\s,;]+/g) ?? [],
    expiry: text("days") === "" ? {} : { expiresIn: number("days") },
    requireNonce: has("strict"),
    environment: number("environment"),
    userId: text("owner") || undefined,
    ...(await bindingIn(values)),
  };
}

/** What cannot be changed later. */
function FixedFields(): VNode {
  const { session } = useSession();
  const mayChooseOwner = session.role !== Role.USER;
  const accounts = useLoad(async () =>
    mayChooseOwner ? (await api.accounts.listAccounts({})).accounts : [],
  );
  const others = (accounts.data ?? []).filter(({ id }) => id !== session.userId);
  const live: Choice[] = session.environment === Environment.LIVE ? [[Environment.LIVE, "Live"]] : [];
  return (
    <div class="columns">
      <Field label="Environment" hint="A test key sees separate data, and reaches no daemon.">
        <Select name="environment" choices={[...live, [Environment.TEST, "Test"]]} />
      </Field>
      {mayChooseOwner && (
        <Field label="Owner" hint="The key sees what this account sees.">
          <Select
            name="owner"
            choices={[
              ["", `${session.username} (you)`],
              ...others.map(({ id, username }): Choice => [id, username]),
            ]}
          />
        </Field>
      )}
    </div>
  );
}

interface Props {
  /** The key to edit. Without it, the form makes one. */
  readonly existing?: BoundKey;
  onSave(terms: Terms): Promise<unknown>;
  onClose(): void;
}

export function KeyForm({ existing, onSave, onClose }: Props): VNode {
  const { session } = useSession();
  const [scopes, setScopes] = useState(existing?.scopes ?? []);
  const expiryHint = existing
    ? `Now: ${formatDate(existing.expiresAt)}. Empty keeps that; 0 is never.`
    : "Empty or 0 is never.";
  return (
    <Dialog title={existing ? "Edit API key" : "Create API key"} variant="wide" onClose={onClose}>
      <Form
        action={existing ? "Save changes" : "Create key"}
        onCancel={onClose}
        onSubmit={(values) => termsIn(values, scopes).then(onSave)}
      >
        <div class="columns">
          <Field label="Name">
            <input
              name="name"
              required
              maxlength={255}
              placeholder="What will use it?"
              defaultValue={existing?.name}
            />
          </Field>
          <Field label="Description">
            <textarea name="description" rows={1} maxlength={2000} defaultValue={existing?.description} />
          </Field>
        </div>
        <ScopePicker scopes={scopes} onChange={setScopes} />
        <div class="columns">
          <Field label="Rate limit tier">
            <Select
              name="tier"
              choices={tiersUpTo(Math.max(session.highestTier, existing?.rateLimitTier ?? 0))}
              initial={existing?.rateLimitTier}
            />
          </Field>
          <Field label="Expires in (days)" hint={expiryHint}>
            <input name="days" type="number" min={0} max={36500} />
          </Field>
        </div>
        {!existing && <FixedFields />}
        <BindingFields existing={existing} />
        <Field label="IP whitelist" hint="Addresses or CIDR ranges, one to a line. Empty allows all.">
          <textarea
            name="whitelist"
            class="mono"
            rows={2}
            spellcheck={false}
            defaultValue={existing?.ipWhitelist.join("\n")}
          />
        </Field>
        <label class="check">
          <input name="strict" type="checkbox" defaultChecked={existing?.requireNonce} />
          Accept strict signing only, so that no request can be replayed. Billing modules cannot sign this
          way.
        </label>
      </Form>
    </Dialog>
  );
}
