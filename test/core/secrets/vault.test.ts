import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { createVault } from "../../../src/core/secrets/vault.js";

const vault = createVault(randomBytes(32), 1);
const row = { table: "api_keys", id: "a" };

test("a secret opens only in its own row, under its own key, with every byte intact", () => {
  const sealed = vault.seal("sécret", row);
  expect(vault.open(sealed, row)).toBe("sécret");
  expect(vault.seal("sécret", row)).not.toEqual(sealed);
  expect(() => vault.open(sealed, { ...row, id: "b" })).toThrow();
  expect(() => createVault(randomBytes(32), 1).open(sealed, row)).toThrow();
  for (const index of sealed.keys()) {
    const damaged = Buffer.from(sealed);
    damaged[index] ^= 1;
    expect(() => vault.open(damaged, row)).toThrow();
  }
});
