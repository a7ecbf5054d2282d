import type { VNode } from "preact";
import { BASE_URL } from "../base/api.js";
import { shellWord } from "../base/format.js";
import { saveFile } from "../base/save.js";
import { Code } from "./code.js";

export interface NewCredentials {
  /** Absent after a regenerate, which leaves the key as it was. */
  readonly apiKey?: string;
  readonly apiSecret: string;
  /** Of the certificate that a paired device pins. */
  readonly fingerprint?: string;
}

export function Credentials({ apiKey, apiSecret, fingerprint }: NewCredentials): VNode {
  const lines = [
    `PANELGATE_URL=${shellWord(BASE_URL)}`,
    apiKey && `PANELGATE_API_KEY=${apiKey}`,
    `PANELGATE_API_SECRET=${apiSecret}`,
    fingerprint && `PANELGATE_CERT_SHA256=${fingerprint}`,
  ];
  return (
    <>
      <p class="notice warning">
        This is the only time that {apiKey ? "these are" : "the secret is"} shown. Store{" "}
        {apiKey ? "them" : "it"} now.
      </p>
      {apiKey && <Code label="API key" text={apiKey} />}
      <Code label="API secret" text={apiSecret} />
      <div class="row">
        <button
          type="button"
          onClick={() =>
            saveFile("credentials.env", `${lines.filter(Boolean).join("\n")}\n`, "application/octet-stream")
          }
        >
          Download credentials.env
        </button>
      </div>
    </>
  );
}
