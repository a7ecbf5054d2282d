// The protocols' own suite, whose clients are connect-go and grpc-go, against the real listener, doors and stack.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { create, toBinary } from "@bufbuild/protobuf";
import { pino } from "pino";
import { beforeAll, expect, test } from "vitest";
import { createGateway } from "../../../src/gateway/gateway.js";
import { createPortCertificates } from "../../../src/gateway/listener/port-certificates.js";
import { useBareGateway } from "../../helpers/gateway.js";
import { installed, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { frame } from "../../helpers/wire.js";
import { compileSuite, originalRegistry, PACKAGE } from "./conformance/descriptors.js";
import { EXCEPTIONS } from "./conformance/exceptions.js";
import { conformanceService } from "./conformance/service.js";

const RUNNER = installed(".tools/bin/connectconformance");

const server = useServer();
const faults = [];
const bare = useBareGateway(server, pino({ level: "warn" }, { write: (line) => faults.push(line) }));
const inScratch = (name) => join(server.dataDir, name);
let core, compiled, key;

beforeAll(async () => {
  compiled = await compileSuite(inScratch("suite"));
  key = await server.root.key();
  core = await bare.takeOver();
});

/** Left out: streams from the client, which one signature cannot cover; HTTP/3; client certificates; zstd and Snappy. */
const configFor = (codec, isTls) => ({
  features: {
    versions: ["HTTP_VERSION_1", "HTTP_VERSION_2"],
    protocols: ["PROTOCOL_CONNECT", "PROTOCOL_GRPC", "PROTOCOL_GRPC_WEB"],
    codecs: [`CODEC_${codec.toUpperCase()}`],
    compressions: ["IDENTITY", "GZIP", "BR", "DEFLATE"].map((name) => `COMPRESSION_${name}`),
    streamTypes: ["STREAM_TYPE_UNARY", "STREAM_TYPE_SERVER_STREAM"],
    supportsTls: isTls,
  },
  excludeCases: isTls ? [{ useTls: false }] : [],
});

/** Opens a gateway. The runner wants to start its server itself, so it gets a command that names this one. */
async function serverCommand(codec, isTls) {
  const { listener, address } = await bare.listen(core);
  const { around, ...service } = conformanceService(compiled, codec, key);
  const tls = isTls
    ? { cert: readFileSync(inScratch("tls.crt")), key: readFileSync(inScratch("tls.key")) }
    : undefined;
  listener.open(createGateway({ ...core, address, ...service }, around), tls && createPortCertificates(tls));

  const Answer = originalRegistry(compiled).getMessage(`${PACKAGE}.ServerCompatResponse`);
  const answer = create(Answer, { host: "127.0.0.1", port: listener.port, pemCert: tls?.cert });
  // Its length, then the message.
  writeFileSync(inScratch("answer"), frame(toBinary(Answer, answer)).subarray(1));
  return ["sh", "-c", 'cat "$0"; exec sleep 900', inScratch("answer")];
}

function failuresIn(report) {
  return [...report.matchAll(/^FAILED: (.*):\n((?:\t.*\n)*)/gm)].map(([, name, lines]) => ({
    name,
    complaints: lines.trim().split(/\n\t(?:; )?/),
  }));
}

const isExcused = (name, text) =>
  EXCEPTIONS.some(({ cases, complaint }) => cases.test(name) && complaint.test(text));

test.each([
  ["proto", false, 1412],
  ["proto", true, 1300],
  ["json", false, 1158],
  ["json", true, 1158],
])("the %s codec conforms, with TLS %s", { timeout: 600_000 }, async (codec, isTls, leastCases) => {
  writeFileSync(inScratch("config.yaml"), JSON.stringify(configFor(codec, isTls)));
  const options = [
    "--mode",
    "server",
    "--conf",
    inScratch("config.yaml"),
    "--parallel",
    "4",
    "--max-servers",
    "1",
  ];
  const { stdout, stderr } = await runProgram(RUNNER, [
    ...options,
    "--",
    ...(await serverCommand(codec, isTls)),
  ]);

  const failures = failuresIn(stdout);
  expect(
    failures.filter(({ name, complaints }) => !complaints.every((text) => isExcused(name, text))),
  ).toEqual([]);
  const [, total, passed] = /Total cases: (\d+)\n(\d+) passed/.exec(stdout) ?? [];
  expect(Number(total), stderr).toBeGreaterThanOrEqual(leastCases);
  expect(Number(passed) + failures.length).toBe(Number(total));
  expect(faults).toEqual([]);
});
