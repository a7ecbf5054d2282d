import { invalidField } from "../../contract/api-error.js";
import type { Core } from "../../core/module.js";
import { mintKey } from "../keys/store.js";
import { readScopes } from "../keys/terms.js";
import { holderOfLink, issueLink, spendLink } from "./links.js";
import { lockActive } from "./sign-in-service.js";
import type { ConsoleHandlers } from "./visit.js";

interface Parts extends Pick<Core, "db" | "vault"> {
  readonly address: { fingerprint(): string; isVouchedFor(url: string): boolean };
}

export function pairingService({
  db,
  vault,
  address,
}: Parts): ConsoleHandlers<"startPairing" | "redeemPairing"> {
  const pinFor = (url: string): string => (address.isVouchedFor(url) ? "" : address.fingerprint());

  return {
    startPairing: ({ scopes, preset }, visit) =>
      visit.actAs(visit.session()).change(async (change) => {
        const { id } = await lockActive(change);
        const { url, expires_in } = await issueLink(change, visit.baseUrl, {
          purpose: "pair",
          user_id: id,
          scopes: readScopes(scopes, preset),
        });
        const fingerprint = pinFor(url);
        return { url: fingerprint ? `${url}/${fingerprint}` : url, expires_in, fingerprint };
      }),

    async redeemPairing(request, visit) {
      if (request.fingerprint && request.fingerprint !== address.fingerprint()) {
        throw invalidField("fingerprint", "is not that of this server's certificate");
      }
      return visit.actAs(await holderOfLink(db, request.token)).change(async (change) => {
        const { id, environment } = await lockActive(change);
        const { scopes } = await spendLink(change, "pair", request.token);
        const key = await mintKey(change, vault, {
          name: request.device_name,
          user_id: id,
          environment,
          scopes,
          rate_limit_tier: "professional",
          ip_whitelist: [],
          expires_at: null,
          require_nonce: true,
          domain_ids: [],
          dns_records: [],
          paired: true,
        });
        return { ...key, fingerprint: request.fingerprint || pinFor(visit.baseUrl) };
      });
    },
  };
}
