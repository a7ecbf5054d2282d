import fc from "fast-check";
import { expect, test } from "vitest";
import { ALL_SCOPES, expandShorthands, grantedBy, isRequirable, PRESETS } from "../../src/contract/scopes.js";

const HOLDABLE = [...ALL_SCOPES, "*:read", "*:write", "*:delete"];

function modelGrants(held, required) {
  const [category, action] = required.split(":");
  if (held.includes("*:*")) return true;
  if (required === "*:*") return false;
  return (
    held.includes(required) ||
    held.includes(`${category}:*`) ||
    (category !== "keys" && held.includes(`*:${action}`))
  );
}

test("there are 62 scopes", () => {
  expect(new Set(ALL_SCOPES).size).toBe(62);
  expect(ALL_SCOPES.filter((scope) => !/^(keys|\*):/.test(scope))).toHaveLength(57);
});

test("matching agrees with a naive model, before and after shorthands are spelled out", () => {
  const property = fc.property(fc.array(fc.constantFrom(...HOLDABLE), { maxLength: 6 }), (held) => {
    for (const required of ALL_SCOPES.filter(isRequirable)) {
      expect(grantedBy(held).has(required)).toBe(modelGrants(held, required));
    }
    expect(grantedBy(expandShorthands(held))).toEqual(grantedBy(held));
  });
  fc.assert(property, { seed: 3002, numRuns: 1000 });
});

test("presets", () => {
  expect(PRESETS.read_only).toHaveLength(16);
  expect(PRESETS.read_only.every((scope) => scope.endsWith(":read"))).toBe(true);
  expect(
    PRESETS.standard.filter((scope) => !/:(read|write)$/.test(scope) || scope.startsWith("keys")),
  ).toEqual([]);
  expect(PRESETS.full_access).toEqual(["*:*"]);
  expect(PRESETS.backup_only).toEqual(["backups:read", "backups:write", "backups:restore"]);
  const billing = [
    "accounts:read",
    "accounts:write",
    "accounts:delete",
    "plans:read",
    "plans:write",
    "bandwidth:read",
  ];
  expect(PRESETS.billing_integration).toEqual(billing);
  expect(PRESETS.provisioning).toEqual([...billing, "domains:read", "domains:write"]);
  const tabs = ["domains", "email", "ftp", "databases", "dns", "ssl", "backups", "files"].map(
    (name) => `${name}:*`,
  );
  expect(new Set(PRESETS.client_area)).toEqual(grantedBy([...billing, "server:read", ...tabs]));
});
