import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { addAutoresponder } from "./service.js";

export const autoresponderImporter: ImporterOf<"email_autoresponders"> = {
  add: ({ change, domain }, { email_account_id, subject, message }) =>
    addAutoresponder(
      change,
      asRequest("AutoresponderService", "createAutoresponder", {
        id: domain.id,
        email_account_id,
        subject,
        message,
      }),
    ),
};
