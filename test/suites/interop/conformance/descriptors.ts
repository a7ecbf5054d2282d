// The suite's service, read from its Go module, and restated in the types that our protos may use.
// Nothing changes on the wire.
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { create, createFileRegistry, fromBinary, setExtension } from "@bufbuild/protobuf";
import {
  DescriptorProtoSchema,
  FieldOptionsSchema,
  FileDescriptorSetSchema,
  file_google_protobuf_struct,
  FieldDescriptorProto_Type as Type,
} from "@bufbuild/protobuf/wkt";
import { FieldRuleSchema, Format, field as fieldOption } from "../../../../gen/panelgate/v1/options_pb.js";
import { inCheckout, installed } from "../../../helpers/programs.js";
import { succeed } from "../sdk-programs.js";

export const PACKAGE = "connectrpc.conformance.v1";

export async function compileSuite(folder) {
  cpSync(installed(".tools/conformance"), folder, { recursive: true });
  const output = join(folder, "suite.binpb");
  await succeed(inCheckout("node_modules/.bin/buf"), [
    "build",
    folder,
    "--as-file-descriptor-set",
    "-o",
    output,
  ]);
  return readFileSync(output);
}

function restate(message, anyType) {
  // Only the suite's reference server is asked for a raw response.
  message.field = message.field.filter(({ name }) => name !== "raw_response");
  for (const field of message.field) {
    if (message.oneofDecl[field.oneofIndex] && Object.hasOwn(field, "oneofIndex"))
      field.proto3Optional = true;
    if (field.type === Type.UINT32) field.type = Type.INT32;
    if (field.typeName === ".google.protobuf.Any") field.typeName = anyType;
    field.options = create(FieldOptionsSchema);
    if (field.type === Type.STRING)
      setExtension(field.options, fieldOption, create(FieldRuleSchema, { format: Format.TEXT }));
  }
  for (const nested of message.nestedType) restate(nested, anyType);
}

/** An Any is an object like any other in JSON, and two fields in binary. So each codec has its own form. */
export function registryFor(compiled, codec) {
  const set = fromBinary(FileDescriptorSetSchema, compiled);
  const struct = file_google_protobuf_struct.proto;
  set.file = [struct, ...set.file.filter(({ name }) => name !== struct.name)];
  const file = set.file.find(({ name }) => name.endsWith("/service.proto"));
  file.dependency.push(struct.name);
  const field = [
    { name: "type_url", jsonName: "typeUrl", number: 1, type: Type.STRING },
    { name: "value", jsonName: "value", number: 2, type: Type.BYTES },
  ];
  file.messageType.push(create(DescriptorProtoSchema, { name: "Packed", field }));
  for (const message of file.messageType)
    restate(message, codec === "json" ? ".google.protobuf.Struct" : `.${PACKAGE}.Packed`);
  return createFileRegistry(set);
}

export const originalRegistry = (compiled) =>
  createFileRegistry(fromBinary(FileDescriptorSetSchema, compiled));
