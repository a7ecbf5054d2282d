// Connect encodes a reply by reflection and in one go, but copies a field that it does not know as it stands. So the
// router is told that every call is binary, and a reply is encoded here and handed over as one such field.
import { create, type DescMessage, toJsonString } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import type { UniversalServerResponse } from "@connectrpc/connect/protocol";
import { binaryWriter } from "../../contract/write-binary.js";
import { protobufWriter } from "../../contract/write-reply.js";
import type { Wire } from "./connect-codec.js";
import { inSlices, isLongList, type List } from "./slices.js";

interface Encoder {
  whole(record: object): Uint8Array;
  inPieces(list: List): Promise<Uint8Array[]>;
}

function binaryEncoder(output: DescMessage): Encoder {
  const whole = binaryWriter(output);
  // Messages that follow each other read as one, with their lists joined.
  return {
    whole,
    inPieces: async (list) => [...(await inSlices(list, whole)), whole({ ...list, rows: [] })],
  };
}

function jsonEncoder(output: DescMessage): Encoder {
  const toMessage = protobufWriter(output);
  const textOf = (record: object): string => toJsonString(output, toMessage(record) as never);
  return {
    whole: (record) => Buffer.from(textOf(record)),
    async inPieces(list) {
      // Each slice is {"name":[…]}, and the rest of the reply has no such field.
      const rows = await inSlices(list, (slice, isFirst) => {
        const open = textOf(slice).slice(0, -"]}".length);
        return Buffer.from(isFirst ? open : `,${open.slice(open.indexOf("[") + 1)}`);
      });
      const rest = textOf({ ...list, rows: [] });
      return [...rows, Buffer.from(rest === "{}" ? "]}" : `],${rest.slice(1)}`)];
    },
  };
}

/** From a record to the message that Connect is to send. */
export function replyWriter(output: DescMessage): (record: object, wire: Wire) => object | Promise<object> {
  const [binary, json] = [binaryEncoder(output), jsonEncoder(output)];
  function carrying(bytes: Uint8Array): object {
    const message = create(output);
    if (bytes.length === 0) return message;
    // JSON's opening brace is a well-formed tag too.
    const reader = new BinaryReader(bytes);
    const [no, wireType] = reader.tag();
    message.$unknown = [{ no, wireType, data: bytes.subarray(reader.pos) }];
    return message;
  }
  return (record, wire) => {
    const { whole, inPieces } = wire.json ? json : binary;
    if (!isLongList(record)) return carrying(whole(record));
    return inPieces(record).then((pieces) => carrying(Buffer.concat(pieces)));
  };
}

export function labelAsJson({ header }: UniversalServerResponse): void {
  const type = header?.get("content-type");
  if (type) header?.set("content-type", type.replace(/proto$/, "json"));
}
