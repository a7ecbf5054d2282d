export const TITLE = "Panelgate API";

export const SIGNING_HEADERS = {
  "X-API-Key": "The key: pk_live_… or pk_test_….",
  "X-Timestamp": "Unix seconds, at most 300 s old and 60 s ahead.",
  "X-Signature": "HMAC-SHA256 in hex, keyed with the secret.",
};

export const SIGNING =
  "X-Signature is the hex HMAC-SHA256, keyed with the secret, of METHOD + PATH + TIMESTAMP + BODY. " +
  "PATH includes the query and leaves out /api/external, and BODY is empty for DELETE. " +
  "With an X-Nonce header, which also stops replays, it covers six lines instead: " +
  "v2, METHOD, PATH, TIMESTAMP, NONCE and the hex SHA-256 of the body, a DELETE's too.";
