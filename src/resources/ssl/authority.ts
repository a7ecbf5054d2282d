import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { Db } from "../../core/db/database.js";
import type { Vault } from "../../core/secrets/vault.js";
import { messageOf, OperatorError } from "../../support/errors.js";
import { type Bundle, readBundle } from "./bundle.js";
import { readCertificates } from "./pem.js";
import type { SslSettings } from "./settings.js";
import type { OrderRow } from "./store.js";

export type Verdict =
  | { readonly bundle: Bundle; readonly error: string }
  | { readonly bundle?: undefined; readonly error: string; readonly mayPassLater: boolean };

/** Takes an order to the certificate authority. With a bundle, `error` says why names were left out. */
export type Authority = (order: OrderRow, signal: AbortSignal) => Promise<Verdict>;

const newKey = (): string =>
  generateKeyPairSync("ec", { namedCurve: "P-256" })
    .privateKey.export({ type: "pkcs8", format: "pem" })
    .toString();

async function readRoots(file: string): Promise<string> {
  try {
    const text = await readFile(file, "utf8");
    // A system bundle has more than a chain may, so only the first is tried.
    readCertificates(text.replace(/(-----END CERTIFICATE-----).*/s, "$1"), "it");
    return text;
  } catch (error) {
    throw new OperatorError(
      `--acme-ca-file must be a readable file of PEM certificates: ${messageOf(error)}.`,
    );
  }
}

export async function createAuthority(
  { db, vault, settings }: { db: Db; vault: Vault; settings: SslSettings },
  directory: string,
): Promise<Authority> {
  const ca = settings.acmeCaFile && (await readRoots(settings.acmeCaFile));

  /** One for each directory, shared by all nodes: the first to be stored wins. */
  async function accountKey(): Promise<string> {
    const table = "acme_accounts";
    const id = randomUUID();
    const row = await db
      .insertInto(table)
      .values({ id, directory, private_key_sealed: vault.seal(newKey(), { table, id }) })
      .onConflict((conflict) => conflict.column("directory").doUpdateSet({ directory }))
      .returningAll()
      .executeTakeFirstOrThrow();
    return vault.open(row.private_key_sealed, { table, id: row.id });
  }

  return async (order, signal) => {
    const { obtain, explain } = await import("./acme.js");
    const outcome = await obtain({
      directory,
      ca,
      signal,
      email: settings.acmeEmail,
      accountKey: await accountKey(),
      names: order.names,
      required: order.required_names,
      publish: (token, answer) =>
        db
          .insertInto("acme_challenges")
          .values({ order_id: order.id, token, answer })
          .onConflict((conflict) => conflict.doNothing())
          .execute(),
    });
    if ("error" in outcome) return outcome;
    try {
      // Without the date: the authority's clock may be a little ahead of ours.
      return { bundle: await readBundle(outcome.texts, order.domain_name), error: explain(outcome.failures) };
    } catch (error) {
      return { error: `The authority's certificate is unusable. ${messageOf(error)}`, mayPassLater: false };
    }
  };
}
