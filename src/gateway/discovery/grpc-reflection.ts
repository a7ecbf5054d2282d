import {
  createFileRegistry,
  type DescFile,
  type DescService,
  fromBinary,
  type MessageInitShape,
  toBinary,
} from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError } from "@connectrpc/connect";
import type {
  ServerReflectionRequest,
  ServerReflectionResponseSchema,
} from "../../../gen/grpc/reflection/v1/reflection_pb.js";
import { quote } from "../../contract/api-error.js";
import { readSchema } from "../../contract/comments.js";
import { memoize } from "../../support/memoize.js";

type Reply = MessageInitShape<typeof ServerReflectionResponseSchema>;
type Answer = Reply["messageResponse"];

/** Far more than a client needs, since one question fetches a file with all its imports. */
export const MAX_QUESTIONS = 500;

const bytesOf = memoize((file: DescFile) => toBinary(FileDescriptorProtoSchema, file.proto));

const withImports = (file: DescFile): DescFile[] => [file, ...file.dependencies.flatMap(withImports)];

function notFound(what: string): Answer {
  return {
    case: "errorResponse",
    value: { errorCode: Code.NotFound, errorMessage: `This server has no ${what}` },
  };
}

/** Describes these services, from the descriptors that still have their comments where it can. */
export function createReflection(
  services: readonly DescService[],
): (questions: AsyncIterable<ServerReflectionRequest>) => AsyncIterable<Reply> {
  const set = fromBinary(FileDescriptorSetSchema, readSchema());
  for (const { proto } of services.flatMap(({ file }) => withImports(file).reverse()))
    if (!set.file.some(({ name }) => name === proto.name)) set.file.push(proto);
  const registry = createFileRegistry(set);
  const extensions = [...registry.files]
    .flatMap((file) => [...nestedTypes(file)])
    .filter((desc) => desc.kind === "extension");

  /** A method or a field is in the file of what it belongs to. */
  function fileOf(symbol: string): DescFile | undefined {
    const [, parentName = "", member] = /^(.*)\.(\w+)$/.exec(symbol) ?? [];
    const parent = registry.get(parentName);
    const members =
      parent?.kind === "service" ? parent.methods : parent?.kind === "message" ? parent.fields : [];
    return (registry.get(symbol) ?? (members.some(({ name }) => name === member) ? parent : undefined))?.file;
  }

  function answer({ messageRequest: question }: ServerReflectionRequest, sent: Set<DescFile>): Answer {
    function send(file: DescFile | undefined, what: string): Answer {
      if (!file) return notFound(what);
      const files = new Set(withImports(file).filter((each) => each === file || !sent.has(each)));
      for (const each of files) sent.add(each);
      return { case: "fileDescriptorResponse", value: { fileDescriptorProto: [...files].map(bytesOf) } };
    }
    const extending = (typeName: string) =>
      extensions.filter(({ extendee }) => extendee.typeName === typeName);

    switch (question.case) {
      case "listServices":
        return {
          case: "listServicesResponse",
          value: { service: services.map(({ typeName }) => ({ name: typeName })) },
        };
      case "fileByFilename":
        return send(registry.getFile(question.value), `file ${quote(question.value)}`);
      case "fileContainingSymbol":
        return send(fileOf(question.value), `symbol ${quote(question.value)}`);
      case "fileContainingExtension": {
        const { containingType, extensionNumber } = question.value;
        const extension = extending(containingType).find(({ number }) => number === extensionNumber);
        return send(extension?.file, `extension ${extensionNumber} of ${quote(containingType)}`);
      }
      case "allExtensionNumbersOfType": {
        const baseTypeName = question.value;
        if (!registry.getMessage(baseTypeName)) return notFound(`message ${quote(baseTypeName)}`);
        const extensionNumber = extending(baseTypeName).map(({ number }) => number);
        return { case: "allExtensionNumbersResponse", value: { baseTypeName, extensionNumber } };
      }
      default:
        throw new ConnectError("The message asks nothing", Code.InvalidArgument);
    }
  }

  return async function* (questions) {
    const sent = new Set<DescFile>();
    let count = 0;
    for await (const question of questions) {
      if (++count > MAX_QUESTIONS) {
        throw new ConnectError(
          `One stream takes ${MAX_QUESTIONS} questions; open another`,
          Code.ResourceExhausted,
        );
      }
      yield { validHost: question.host, originalRequest: question, messageResponse: answer(question, sent) };
    }
  };
}
