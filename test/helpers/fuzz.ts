import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import fc from "fast-check";
import { spellingOf, valuesOf } from "../../src/contract/enums.js";
import { flatFieldsOf } from "../../src/contract/fields.js";

const AWKWARD = [
  ...[
    "",
    " ",
    "\0",
    "a\0b",
    "\ud800",
    "\n",
    "%",
    "\\",
    "'",
    "..",
    "/",
    "../..",
    "a/b",
    "*",
    "__proto__",
    "constructor",
  ],
  ...[
    "-1",
    "0",
    "1e99",
    "2147483648",
    "9007199254740993",
    "NaN",
    "true",
    "null",
    "a".repeat(256),
    "é".repeat(200),
  ],
  ...[
    "0000-00-00",
    "0000-01-01T00:00:00Z",
    "9999-12-31T23:59:59-23:59",
    "2026-02-30",
    "0000-01",
    "+275760-09-13",
  ],
  ...["::", "1.2.3.4/99", "xn--", "a@b", "*/0", "1.99999999999999999999"],
];
const PLAUSIBLE = [
  "name",
  "example.com",
  "a@example.com",
  "correct horse",
  "public_html",
  "/",
  "*",
  "1",
  "*:read",
  "8.3",
];

const anyText = fc.oneof(fc.constantFrom(...AWKWARD), fc.string({ unit: "binary" }), fc.string());
const anyNumber = fc.oneof(
  fc.constantFrom(-1, 0, 2 ** 31 - 1, 2 ** 31, 2 ** 53 - 1, -(2 ** 31), 0.5),
  fc.integer(),
);
const anything = fc.oneof(
  anyText,
  anyText,
  anyNumber,
  fc.jsonValue({ maxDepth: 2 }),
  fc.array(anyText, { maxLength: 2 }),
);

export const headerText = fc.oneof(
  fc.constantFrom(
    "",
    "0",
    "-1",
    "1n",
    "99999999H",
    "9".repeat(30),
    "gzip",
    "br",
    "*;q=",
    "a, b",
    "text/plain; charset=x",
  ),
  fc.string(),
);

/** The bytes, with a few stretches replaced. */
export function damage(bytes) {
  const insertion = fc.oneof(
    fc.uint8Array({ maxLength: 4 }),
    anyText.map((text) => Buffer.from(text)),
  );
  const edit = fc.tuple(fc.nat(bytes.length), fc.nat(6), insertion);
  const apply = (whole, [at, length, put]) =>
    Buffer.concat([whole.subarray(0, at), put, whole.subarray(at + length)]);
  return fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => edits.reduce(apply, bytes));
}

/** A request target that is near one of the paths. */
export const target = (paths) =>
  fc
    .tuple(
      fc.constantFrom("", "/api/external"),
      fc.constantFrom(...paths, "/console/", "/"),
      fc.constantFrom("", "?a=%ff&limit[]=1&&="),
    )
    .chain((parts) => damage(Buffer.from(parts.join(""))))
    .map((bytes) => bytes.toString("latin1").replace(/^\/?/, "/"))
    .map((text) => text.replace(/[^!-~\x80-\xff]/g, (char) => `%${Buffer.from(char).toString("hex")}`));

function plausibleFor({ name, type, list }, path, known) {
  const owner = { user_id: "accounts", domain_id: "domains", plan_id: "plans", key_id: "api-keys" }[name];
  const row = known[owner ?? (name === "id" && path.split("/")[2])] ?? (name.endsWith("id") && known.domains);
  const values = {
    string: row ? [row.id] : PLAUSIBLE,
    enum: type.desc?.values && valuesOf(type.desc).map(spellingOf),
    boolean: [true, false],
    time: ["2026-01-01", "2090-01-01T00:00:00Z"],
  }[type.kind];
  const value = fc.constantFrom(...(values ?? [1, 60]));
  return list ? fc.array(value, { minLength: 1, maxLength: 2 }) : value;
}

/** A request that is mostly right, so that it gets past the first check, with one field that is anything. */
export function recordFor({ rpc, path }, known) {
  const fields = flatFieldsOf(rpc.input);
  if (fields.length === 0) return fc.constant({});
  const model = Object.fromEntries(fields.map((field) => [field.name, plausibleFor(field, path, known)]));
  const isNeeded = ({ rule, name }) => rule.required || /^(user|domain)_id$/.test(name);
  const requiredKeys = fields.filter(isNeeded).map(({ name }) => name);
  const base = fc.record(model, { requiredKeys, noNullPrototype: true });
  const lean = fc.record(Object.fromEntries(requiredKeys.map((name) => [name, model[name]])));
  return fc
    .tuple(fc.oneof(base, lean), fc.constantFrom(...Object.keys(model)), anything)
    .map(([record, name, value]) => ({ ...record, [name]: value }));
}

export const asQuery = (record) =>
  new URLSearchParams(
    Object.entries(record).flatMap(([name, value]) =>
      [value].flat().map((each) => [name, typeof each === "string" ? each : JSON.stringify(each)]),
    ),
  );

const wireField = fc.tuple(
  fc.integer({ min: 1, max: 8 }),
  fc.oneof(anyText, fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.uint8Array()),
);

/** Protobuf with any value in any field, or JSON. */
export const wireMessage = fc.oneof(
  fc.array(wireField, { maxLength: 4 }).map((fields) => {
    const writer = new BinaryWriter();
    for (const [number, value] of fields) {
      if (typeof value === "bigint") writer.tag(number, WireType.Varint).int64(value);
      else writer.tag(number, WireType.LengthDelimited).bytes(Buffer.from(value));
    }
    return Buffer.from(writer.finish());
  }),
  fc
    .dictionary(fc.constantFrom("id", "name", "limit", "cursor", "userId"), anything)
    .map((json) => Buffer.from(JSON.stringify(json))),
);
