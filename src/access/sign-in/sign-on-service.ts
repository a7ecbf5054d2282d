import type { Handlers } from "../../core/tenancy/handlers.js";
import { confirmCaller, joinDescent } from "../keys/descent.js";
import { issueLink } from "./links.js";
import { lockActive } from "./sign-in-service.js";

export function signOnService({
  address,
}: {
  address: { baseUrlFor(host: string | undefined): string };
}): Handlers<"SignOnService"> {
  return {
    issueSignOnLink: ({ id }, tenant) =>
      tenant.change(async (change) => {
        await joinDescent(change);
        await lockActive(change, id);
        await confirmCaller(change);
        return issueLink(change, address.baseUrlFor(change.origin.host), { purpose: "sign-on", user_id: id });
      }),
  };
}
