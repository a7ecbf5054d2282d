// Makes gen/ anew from proto/.
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { createFileRegistry, type DescFile, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";

const buf = (...args: string[]): void =>
  void execFileSync("node_modules/.bin/buf", args, { stdio: "inherit" });

buf("build");
rmSync("gen", { recursive: true, force: true });
buf("generate");
buf("build", "--as-file-descriptor-set", "--output", "gen/schema.binpb");

// Imported late, because it reads the options that were generated just above.
const { printMessages, printRecords, printServices } = await import("./print-records.js");
const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync("gen/schema.binpb")));
const filesIn = (folder: string): DescFile[] =>
  [...registry.files].filter(({ name }) => name.startsWith(folder));
const api = filesIn("panelgate/v1/");
writeFileSync("gen/records.ts", printRecords([...api, ...filesIn("panelgate/console/")]));
writeFileSync("gen/services.ts", printServices(api));
writeFileSync("gen/messages.ts", printMessages(api));
