import type { Command } from "commander";
import { NO_BODY, signingHeaders } from "../signing/signature.js";
import { withoutPrefix } from "../signing/target.js";
import { shellWord } from "../support/env-file.js";
import { printDownload } from "./download.js";
import { usageError } from "./exit.js";
import { isSuccess, Refusal, readReply, send } from "./http.js";
import { printableJson } from "./printable.js";
import { readInput } from "./prompt.js";
import { type Session, whenRun } from "./session.js";

interface RawRequest {
  readonly method: string;
  readonly path: string;
  readonly body: Uint8Array | undefined;
  /** The body as it was given: text, or @ and a file. */
  readonly data: string | undefined;
}

function takeRequest(command: Command): Command {
  return command
    .argument("<method>", "such as GET")
    .argument("<path>", "such as /v1/domains?limit=5")
    .argument("[body]", "the same as --data")
    .option("-d, --data <body>", "the body, @file, or @- for standard input; keep secrets in a file");
}

async function readRequest({
  args: [method = "", target = "", positional],
  flags,
}: Session): Promise<RawRequest> {
  if (!/^[a-z]+$/i.test(method) || !target.startsWith("/"))
    throw usageError("Give a method and a path, such as GET /v1/me.");
  const data = (flags.data as string | undefined) ?? positional;
  const body =
    data === undefined
      ? undefined
      : data.startsWith("@")
        ? await readInput(data.slice(1))
        : Buffer.from(data);
  // Only what cannot travel is encoded: the rest is signed and sent as it was typed.
  const path = target.replace(/[^!-~]+|#/g, encodeURIComponent);
  return { method: method.toUpperCase(), path, body, data };
}

function readHeaders(lines: readonly string[] = []): Record<string, string> {
  const pairs = lines.map((line) => /^([\w-]+): *([ -~]*)$/.exec(line)?.slice(1));
  if (pairs.includes(undefined)) throw usageError('--header takes "Name: value".');
  return Object.fromEntries(
    (pairs as [string, string][]).map(([name, value]) => [name.toLowerCase(), value]),
  );
}

export function defineApi(command: Command): void {
  takeRequest(command).option("-H, --header <line>", "another header", (line, earlier: string[] = []) => [
    ...earlier,
    line,
  ]);
  whenRun(command, async (session) => {
    const headers = readHeaders(session.flags.header as string[] | undefined);
    const response = await send(session.profile, { ...(await readRequest(session)), headers });
    const isEnvelope =
      response.headers["content-type"]?.startsWith("application/json") &&
      !response.headers["content-disposition"];
    if (isSuccess(response) && !isEnvelope) return printDownload(response);
    const reply = await readReply(response);
    if (!session.flags.json || isSuccess(response)) console.log(printableJson(reply));
    if (!isSuccess(response)) throw new Refusal(response.statusCode ?? 0, reply);
  });
}

/** In single quotes, inside which no shell expands anything. */
const quoted = (text: string): string =>
  shellWord(text) === text ? text : `'${text.replaceAll("'", "'\\''")}'`;

function curlCommand(
  { profile }: Session,
  { method, path, data }: RawRequest,
  headerLines: string[],
): string {
  const words = [
    ["curl", "-sS", "--globoff", "--path-as-is", "-X", method],
    profile.caFile ? ["--cacert", profile.caFile] : [],
    headerLines.flatMap((line) => ["-H", line]),
    data === undefined ? [] : ["-H", "Content-Type: application/json", "--data-binary", data],
    profile.url + path,
  ];
  return words.flat().map(quoted).join(" ");
}

export function defineSign(command: Command): void {
  takeRequest(command).option("--curl", "print a whole curl command");
  whenRun(command, async (session) => {
    const request = await readRequest(session);
    const parts = {
      method: request.method,
      path: withoutPrefix(request.path),
      body: request.body ?? NO_BODY,
    };
    const headers = signingHeaders(await session.profile.credentials(), parts);
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
    if (session.flags.curl) console.log(curlCommand(session, request, lines));
    else console.log(session.flags.json ? printableJson(headers) : lines.join("\n"));
  });
}
