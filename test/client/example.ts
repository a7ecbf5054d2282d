import { join } from "node:path";
import { expect, test } from "vitest";
import { unique } from "../helpers/api.js";
import { reservePort } from "../helpers/ports.js";
import { inCheckout } from "../helpers/programs.js";
import { SIGNING, variablesFor } from "./conformance.js";

/** `run(args, variables)` runs an SDK's example, and resolves to its exit code and output. */
export function testExample(server, run) {
  test("the example adds a domain and lists it", async () => {
    const key = await server.root.tenant({}, { require_nonce: true });
    const name = `${unique("d")}.com`;
    const signedIn = `Signed in as ${key.owner.username}\n`;
    for (const remark of ["", `${name} is already there\n`]) {
      const result = await run([name], variablesFor(server, key));
      expect(result).toMatchObject({ code: 0, stderr: "" });
      expect(result.stdout.replace("STATUS_", "")).toBe(`${signedIn}${remark}${name} ACTIVE\n`);
    }
  });

  test.each([
    [
      "a wrong secret",
      () => ({ PANELGATE_API_SECRET: SIGNING.secret }),
      "check that PANELGATE_API_SECRET is",
    ],
    ["an untrusted certificate", () => ({ PANELGATE_CA_FILE: "" }), "set PANELGATE_CA_FILE to a copy"],
    [
      "a server that is down",
      async () => ({ PANELGATE_URL: `https://127.0.0.1:${await reservePort()}` }),
      "check that the server is running",
    ],
    ["no secret", () => ({ PANELGATE_API_SECRET: "" }), "PANELGATE_API_SECRET is not set"],
    [
      "the secret as the key",
      () => ({ PANELGATE_API_KEY: server.root.apiSecret }),
      "PANELGATE_API_KEY must be",
    ],
    [
      "an address with no scheme",
      () => ({ PANELGATE_URL: `localhost:${server.port}` }),
      "PANELGATE_URL must be",
    ],
    [
      "a missing certificate",
      () => ({ PANELGATE_CA_FILE: join(server.dataDir, "none") }),
      "read PANELGATE_CA_FILE",
    ],
    [
      "a file that is no certificate",
      () => ({ PANELGATE_CA_FILE: inCheckout("LICENSE") }),
      "holds no PEM certificate",
    ],
  ])("%s gets one line that says what to do", async (_, changes, advice) => {
    const result = await run([], { ...variablesFor(server, server.root), ...(await changes()) });
    expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(/^.+\n$/) });
    expect(result.stderr).toContain(advice);
    expect(result.stderr).not.toContain("sk_");
  });
}
