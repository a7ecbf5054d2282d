import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { SIGNING, testCalls, variablesFor } from "../../client/conformance.js";
import { testExample } from "../../client/example.js";
import { relayTo } from "../../client/relay.js";
import { inCheckout, runProgram } from "../../helpers/programs.js";
import { useServer } from "../../helpers/server.js";
import { ALLOW_LOOPBACK } from "../../helpers/webhook-receiver.js";
import { runDriver, succeed } from "./sdk-programs.js";

// Each of these programs is over before an optimising compiler would pay.
const QUICK = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];
// Java reads its arguments in the locale's encoding.
const BASICS = { PATH: process.env.PATH, LC_ALL: "C.UTF-8" };

const server = useServer({ flags: ALLOW_LOOPBACK });
const scratch = (...parts) => join(server.dataDir, ...parts);
let classPath;
const java = (main, archive = "SharedArchiveFile") => [
  ...QUICK,
  `-XX:${archive}=${scratch("classes.jsa")}`,
  "-cp",
  classPath,
  main,
];
const drive = (order, variables) =>
  runDriver(["java", ...java("Driver")], order, { ...BASICS, ...variables });

// The tests use the jar as Maven builds it. It is built from a copy, to keep the checkout clean.
beforeAll(async () => {
  for (const path of ["proto", "sdk/java/pom.xml", "sdk/java/src"]) {
    cpSync(inCheckout(path), scratch(path), { recursive: true });
  }
  const goals = ["package", "dependency:build-classpath", `-Dmdep.outputFile=${scratch("libraries")}`];
  const env = { ...process.env, MAVEN_OPTS: `${process.env.MAVEN_OPTS ?? ""} ${QUICK.join(" ")}` };
  await succeed("mvn", ["--batch-mode", "--quiet", "--file", scratch("sdk/java"), ...goals], { env });

  const sdk = `${scratch("sdk/java/target/panelgate-0.1.0.jar")}:${readFileSync(scratch("libraries"), "utf8")}`;
  const programs = ["sdk/java/Example.java", "test/suites/interop/sdk-driver.java"].map((path) =>
    inCheckout(path),
  );
  await succeed("javac", ["-cp", sdk, "-d", scratch("programs"), ...programs]);
  await succeed("jar", ["cf", scratch("programs.jar"), "-C", scratch("programs"), "."]);
  classPath = `${scratch("programs.jar")}:${sdk}`;

  // One run saves the classes that it loaded, which the many that follow then start from.
  const order = JSON.stringify({ rpc: "Domain.ListDomains", request: {} });
  await succeed("java", [...java("Driver", "ArchiveClassesAtExit"), order], {
    env: { ...BASICS, ...variablesFor(server, server.root) },
  });
}, 600_000);

testCalls(server, drive);
testExample(server, (args, variables) =>
  runProgram("java", [...java("Example"), ...args], { env: { ...BASICS, ...variables } }),
);

test("signs the vectors", async () => {
  expect(await drive(SIGNING, {})).toEqual(SIGNING.vectors.map(({ signature }) => signature));
});

test("a future is signed and retried too", async () => {
  const relay = await relayTo(server, { loses: (count) => count === 1 });
  const order = { rpc: "Key.GetCurrentKey", request: {}, future: true };
  expect(
    await drive(order, { ...variablesFor(server, server.root), PANELGATE_URL: relay.url }),
  ).toMatchObject({
    replies: [{ role: "ROLE_ROOT" }],
  });
});

test("cancelling the caller's context ends the retries", async () => {
  const relay = await relayTo(server, { loses: () => true });
  const order = { rpc: "Key.GetCurrentKey", request: {}, retries: 100, cancelAfterMs: 2000 };
  const { error } = await drive(order, { ...variablesFor(server, server.root), PANELGATE_URL: relay.url });
  expect(error.code).toBe(1);
});
