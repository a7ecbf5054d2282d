import { RedirectSchema } from "../../../gen/panelgate/v1/redirect_pb.js";
import { defineResource } from "../../core/tenancy/resource.js";

export const redirects = defineResource({
  table: "redirects",
  noun: "redirect",
  schema: RedirectSchema,
  readScope: "domains:read",
  nameField: "source_path",
  conflicts: { redirects_source: "The domain already has a redirect for this source_path" },
});
