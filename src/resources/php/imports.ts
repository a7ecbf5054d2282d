import { invalidField } from "../../contract/api-error.js";
import { asRequest } from "../../contract/as-request.js";
import type { ImporterOf } from "../domains/importer.js";
import { changePhpSettings } from "./service.js";
import { phpOverrides } from "./store.js";

export const overrideImporter: ImporterOf<"php_overrides"> = {
  async add({ change, domain }, { memory_limit, max_execution_time, upload_max_filesize, post_max_size }) {
    const limits = { memory_limit, max_execution_time, upload_max_filesize, post_max_size };
    await changePhpSettings(
      change,
      asRequest("PhpService", "updatePhpSettings", { id: domain.id, ...limits }),
    );
    const [row] = await change.all(phpOverrides, { domain_id: domain.id });
    if (!row) throw invalidField("memory_limit", "or another limit is required");
    return row;
  },
};
