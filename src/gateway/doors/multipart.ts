import { createHash } from "node:crypto";
import { PassThrough, type Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { BusboyInstance } from "@fastify/busboy";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import type { FilePart } from "../../contract/file-part.js";
import type { PlainRecord } from "../../contract/read-request.js";
import { messageOf } from "../../support/errors.js";
import type { Body } from "../interceptors/call.js";
import { formText, keepBytes, ownName } from "./form-text.js";

const LIMITS = { parts: 32, fieldSize: 16 * 1024, headerPairs: 16 };

export const isMultipart = (contentType = ""): boolean => /^\s*multipart\/form-data\b/i.test(contentType);

interface Visitor {
  field?(name: string, value: string): void;
  file(content: Readable, filename: string | undefined): void;
}

/** Runs the parser over the whole body. What a visitor throws ends it. */
async function parse(body: Body, contentType: string, fileField: string, visitor: Visitor): Promise<void> {
  const { Busboy } = await import("@fastify/busboy");
  const stop = new AbortController();
  const guarded =
    <Values extends unknown[]>(listener: (...values: Values) => void) =>
    (...values: Values): void => {
      try {
        listener(...values);
      } catch (error) {
        stop.abort(error);
      }
    };
  try {
    const parser: BusboyInstance = new Busboy({
      headers: { "content-type": contentType.trim() },
      limits: LIMITS,
      isPartAFile: (name) => name === fileField,
      preservePath: true,
    });
    keepBytes(parser);
    parser.on("partsLimit", () => stop.abort(new Error(`it has over ${LIMITS.parts} parts`)));
    parser.on(
      "field",
      guarded(
        (name: string, value: string, _: boolean, isCut: boolean, _encoding: string, charset: string) => {
          if (isCut)
            throw invalidField(quote(name), `is too long for a field; name the file's part "${fileField}"`);
          visitor.field?.(name, formText(value, charset));
        },
      ),
    );
    parser.on(
      "file",
      guarded((_: string, content: Readable, filename: string | undefined) =>
        visitor.file(
          content.on("error", (error) => stop.abort(error)),
          filename && ownName(filename),
        ),
      ),
    );
    await pipeline("chunks" in body ? body.chunks() : [body], parser, { signal: stop.signal });
    stop.signal.throwIfAborted();
  } catch (thrown) {
    const error = stop.signal.reason ?? thrown;
    if (error instanceof ApiError || "syscall" in error) throw error;
    throw new ApiError(
      "MALFORMED_REQUEST",
      `The body is not valid multipart/form-data (${messageOf(error)})`,
    );
  }
}

/**
 * Reads a verified form. Its fields may follow its file, so a first pass takes them and measures the file,
 * and a second one streams it.
 */
export async function readForm(
  body: Body,
  contentType: string,
  fileField: string,
): Promise<{ fields: PlainRecord; file: FilePart & { sha256: string }; partName: string | undefined }> {
  const fields: PlainRecord = Object.create(null);
  const hash = createHash("sha256");
  let [files, size] = [0, 0];
  let partName: string | undefined;
  await parse(body, contentType, fileField, {
    field(name, value) {
      if (name in fields) throw invalidField(quote(name), "must be given once");
      fields[name] = value;
    },
    file(content, filename) {
      if (++files > 1) throw invalidField(fileField, "must be given once: send one file per request");
      partName = filename;
      content.on("data", (chunk: Buffer) => {
        size += chunk.length;
        hash.update(chunk);
      });
    },
  });
  if (files === 0) throw invalidField(fileField, "is required, as a part of the form");

  async function* bytes(): AsyncGenerator<Uint8Array> {
    const output = new PassThrough();
    parse(body, contentType, fileField, { file: (content) => content.pipe(output) }).catch((error) =>
      output.destroy(error),
    );
    yield* output;
  }
  return { fields, partName, file: { size, sha256: hash.digest("hex"), bytes } };
}
