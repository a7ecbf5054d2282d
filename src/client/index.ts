// Users need these to handle messages and errors, and should not have to match our versions to get them.
export { create, toJson } from "@bufbuild/protobuf";
export { timestampDate, timestampFromDate } from "@bufbuild/protobuf/wkt";
export { Code, ConnectError } from "@connectrpc/connect";
export * from "../../gen/messages.js";
export type { ErrorReason as Reason } from "../../gen/records.js";
export { hasValidChecksum } from "../signing/credentials.js";
export { type Credentials, type SignedParts, sign, signingHeaders } from "../signing/signature.js";
export { createClient, createClientFromEnv, type PanelgateClient } from "./client.js";
export { detailOf, reasonOf } from "./errors.js";
export type { ClientOptions } from "./options.js";
export { pages } from "./pages.js";
export { idempotent } from "./retry.js";
