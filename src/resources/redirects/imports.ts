import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { addRedirect } from "./service.js";

export const redirectImporter: ImporterOf<"redirects"> = {
  add: ({ change, domain }, { source_path, destination_url, redirect_type }) =>
    addRedirect(
      change,
      asRequest("RedirectService", "createRedirect", {
        id: domain.id,
        source_path,
        destination_url,
        redirect_type,
      }),
    ),
};
