const OUR_REFUSALS =
  /Unexpected Requests\/|^Server Message Size\/.*-exceeds-|^Basic\/.*\/unimplemented$|^Timeouts\//;

/**
 * Where the runner complains, and why we stay as we are. Each excuses one complaint in some cases, and all else
 * about those cases is still checked: their codes, their statuses and their framing.
 */
export const EXCEPTIONS = [
  {
    reason: "The gateway's own refusals carry details, as the protocols allow, and the suite expects none",
    cases: OUR_REFUSALS,
    complaint: /^actual error contain 2 details; expecting 0$/,
  },
  {
    reason: "Our detail has Connect's optional debug form, for curl, and the runner does not know its type",
    cases: OUR_REFUSALS,
    complaint: /could not check debug data because message type "panelgate.v1.ErrorDetail"/,
  },
  {
    reason: "A 405 or 415 has a JSON body. The runner's gRPC clients do not read it, and so find it empty",
    cases: /Unexpected Requests\/.*\/unexpected-(verb|codec|content-type)$/,
    complaint: /^connect error JSON: unexpected end of JSON input$/,
  },
];
