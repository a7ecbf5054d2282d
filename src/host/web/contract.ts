import type { Failures } from "../wire/calls.js";
import { defineCall } from "../wire/calls.js";
import {
  account,
  boolean,
  domainName,
  integer,
  listOf,
  oneOf,
  optional,
  record,
  satisfying,
  text,
  uuid,
  type ValueOf,
} from "../wire/shapes.js";

/** -1 is no limit. Sizes are in MiB. */
const limit = integer(-1, 2 ** 31 - 1);

export const redirect = record({
  id: uuid,
  /** Decoded, as nginx compares it. */
  path: text('a path without " or \\', /\/[^"\\]{0,2047}/),
  destination: text("an encoded URL or path", /(\/|https?:\/\/)[^\s"\\$]{0,2047}/),
  status: oneOf("301", "302", "307", "308"),
});

export const site = record({
  id: uuid,
  account,
  name: domainName,
  /** Whether it answers for its www too. */
  www: boolean,
  /** Relative to the account's home. */
  documentRoot: text(
    'a path within the home, without ", \\ or $',
    /(?!\/|([^/]*\/)*\.\.(\/|$))[^"\\$]{0,4096}/,
  ),
  suspended: boolean,
  php: record({
    version: text("a version such as 8.2", /\d{1,2}\.\d{1,2}/),
    memory_limit: limit,
    max_execution_time: limit,
    upload_max_filesize: limit,
    post_max_size: limit,
  }),
  redirects: listOf(redirect),
  certificateId: optional(uuid),
  /** Its names that are redirected to HTTPS while the certificate is served. */
  httpsNames: listOf(domainName),
});

/** The agent parses it, and writes only what it has parsed. */
const pem = satisfying<string>("PEM text", (value) => typeof value === "string" && value.length < 2 ** 20);

export const certificate = record({ id: uuid, chain: pem, key: pem });

export type Redirect = ValueOf<typeof redirect>;
export type Site = ValueOf<typeof site>;
export type Certificate = ValueOf<typeof certificate>;

const everything = record({ sites: listOf(site), certificates: listOf(certificate) });
export type Web = ValueOf<typeof everything>;

/** Serves these sites and no others. */
export const SYNC_SITES = defineCall<Failures>()("web.sync", everything);
