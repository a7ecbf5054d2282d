import { createPrivateKey, type KeyObject } from "node:crypto";
import { invalidField } from "../../contract/api-error.js";
import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { readCryptHash } from "../logins/crypt-password.js";
import { addKey, KEY_BITS } from "./dkim.js";
import { newMailboxAddress } from "./rules.js";
import { addForwarder, addMailbox } from "./service.js";

export const mailboxImporter: ImporterOf<"email_accounts"> = {
  add({ change, domain }, { email, quota_mb, password_hash }) {
    const request = asRequest("EmailService", "createMailbox", { username: "", email, quota_mb });
    return addMailbox(change, domain.id, {
      email: newMailboxAddress(domain.domain_name, request),
      password_hash: readCryptHash(password_hash),
      quota_mb: request.quota_mb,
    });
  },
};

export const forwarderImporter: ImporterOf<"email_forwarders"> = {
  add: ({ change, domain }, { source, destination, other_destinations }) =>
    addForwarder(
      change,
      asRequest("EmailService", "createEmailForwarder", {
        id: domain.id,
        source,
        destination,
        destination_emails: other_destinations,
      }),
    ),
};

function readPrivateKey(pem: unknown): KeyObject {
  try {
    const key = createPrivateKey(String(pem));
    if (key.asymmetricKeyType === "rsa" && key.asymmetricKeyDetails?.modulusLength === KEY_BITS) return key;
  } catch {
    // Refused below, without OpenSSL's words.
  }
  throw invalidField("private_key_sealed", `must be an RSA key of ${KEY_BITS} bits`);
}

export const dkimKeyImporter: ImporterOf<"dkim_keys"> = {
  add: (place, { private_key_sealed, enabled }) =>
    addKey(place, readPrivateKey(private_key_sealed), enabled === true),
};
