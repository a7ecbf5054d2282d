import { parseRange } from "../../support/addresses.js";
import { integer, list } from "../../support/setting-types.js";

export const webhookSettings = {
  webhookAllowedNetworks: list(
    "the private or loopback addresses that webhooks may be sent to",
    "IP addresses and CIDR ranges",
    parseRange,
  ),
  webhookTimeout: integer("the seconds that a webhook's receiver has to answer", {
    min: 1,
    max: 60,
    fallback: 15,
  }),
  webhookRetentionDays: integer("how long webhooks' deliveries are kept", {
    min: 1,
    max: 3650,
    fallback: 30,
  }),
};
