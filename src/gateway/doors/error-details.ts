import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import type { ConnectError } from "@connectrpc/connect";
import { ErrorDetailSchema } from "../../../gen/panelgate/v1/errors_pb.js";
import type { ApiError } from "../../contract/api-error.js";

/** What ErrorInfo's reasons are unique within. */
const DOMAIN = "panelgate.v1";

/** The field numbered 1, then 2, and so on: text, a whole number, or a message in the same form. */
type Fields = readonly (string | number | Fields)[];

/** google.rpc's messages are small and frozen. Writing them here spares proto/ and the SDKs an import. */
function encode(fields: Fields): Uint8Array {
  const writer = new BinaryWriter();
  for (const [index, value] of fields.entries()) {
    if (typeof value === "number") writer.tag(index + 1, WireType.Varint).int64(value);
    else if (typeof value === "string") writer.tag(index + 1, WireType.LengthDelimited).string(value);
    else writer.tag(index + 1, WireType.LengthDelimited).bytes(encode(value));
  }
  return writer.finish();
}

/** Our own detail stays first, where released clients may look for it. */
export function detailsOf(error: ApiError, requestId: string): ConnectError["details"] {
  const { reason, details, field, retryAfter } = error;
  const all: ConnectError["details"] = [
    { desc: ErrorDetailSchema, value: { reason, details, field, requestId, retryAfter } },
    { type: "google.rpc.ErrorInfo", value: encode([reason, DOMAIN, ["request_id", requestId]]) },
  ];
  if (retryAfter) all.push({ type: "google.rpc.RetryInfo", value: encode([[retryAfter]]) });
  if (field) all.push({ type: "google.rpc.BadRequest", value: encode([[field, details, reason]]) });
  return all;
}
