import fc from "fast-check";
import { expect, test } from "vitest";
import { respell, spell, unspell } from "../../src/support/file-names.js";

const raw = (text) => Buffer.from(text, "latin1");

test("only bytes that are not UTF-8 are escaped", () => {
  for (const name of ["caf%E9", "a\\xe9", "çay 🔑", "\ufffd", "\ufeffa", "␛", "␛2F", "␛e9"])
    expect([spell(Buffer.from(name)), unspell(name)]).toEqual([name, name]);
  expect(spell(raw("caf\xe9 \xc3\xa7"))).toBe("caf␛E9 ç");
  expect(spell(raw("\xed\xa0\x80\xc0\xaf"))).toBe("␛ED␛A0␛80␛C0␛AF");
  expect(spell("caf␛E9")).toBe("caf␛E2␛90␛9BE9");
  expect(respell("␛C3␛A7ay")).toBe("çay");
});

test("any bytes come back from their spelling, which is Unicode", () => {
  const piece = fc.oneof(
    fc.uint8Array({ maxLength: 3 }),
    fc.constantFrom("␛", "E9", "E", "9", "é", "🔑", "/").map((text) => Buffer.from(text)),
    fc.constantFrom("\xe2", "\x90", "\x9b").map(raw),
  );
  const check = (pieces) => {
    const bytes = Buffer.concat(pieces);
    const spelled = spell(bytes);
    expect([spelled.isWellFormed(), Buffer.from(unspell(spelled))]).toEqual([true, bytes]);
  };
  fc.assert(fc.property(fc.array(piece), check), { seed: 16, numRuns: 2000 });
});
