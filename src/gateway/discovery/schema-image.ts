import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { readSchema } from "../../contract/comments.js";

// The field in which a buf image says that a file is only an import. Other readers skip it.
const BUF_EXTENSION = 8042;
const IS_IMPORT = 1;

/** The API's descriptors, from which buf generates the same code as from the proto files. */
export function buildSchemaImage(): Uint8Array {
  const set = fromBinary(FileDescriptorSetSchema, readSchema());
  // The API alone. gRPC libraries bring their own health and reflection types, and Go refuses a second copy.
  set.file = set.file.filter(({ name }) => /^(panelgate\/v1|google)\//.test(name));
  const data = new BinaryWriter().fork().tag(IS_IMPORT, WireType.Varint).bool(true).join().finish();
  for (const file of set.file.filter(({ name }) => name.startsWith("google/"))) {
    file.$unknown = [{ no: BUF_EXTENSION, wireType: WireType.LengthDelimited, data }];
  }
  return toBinary(FileDescriptorSetSchema, set);
}
