import { toBinary, toJsonString } from "@bufbuild/protobuf";
import fc from "fast-check";
import { expect, test } from "vitest";
import { DomainSchema } from "../../gen/panelgate/v1/domain_pb.js";
import { CONSOLE_ENDPOINTS } from "../../src/access/sign-in/endpoints.js";
import { ENDPOINTS } from "../../src/contract/api.js";
import { spellingOf } from "../../src/contract/enums.js";
import { flatFieldsOf } from "../../src/contract/fields.js";
import { keyOf, protobufWriter } from "../../src/contract/write-reply.js";
import { LONG_LIST } from "../../src/core/tenancy/paging.js";
import { replyWriter } from "../../src/gateway/doors/connect-reply.js";

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: "binary", maxLength: 70, size: "max" }),
  fc.constantFrom("\ud800", "é", "Ā"),
  fc.nat(300).map((length) => "x".repeat(length)),
);
const time = fc.date({ noInvalidDate: true, min: new Date("0001-01-01"), max: new Date("9999-12-31") });

function valueFor({ kind, bits, desc }) {
  if (kind === "message") return recordFor(desc);
  if (kind === "enum") return fc.constantFrom(...desc.values.map(spellingOf));
  return {
    string: text,
    boolean: fc.boolean(),
    number: fc.double(),
    integer: fc.oneof(fc.nat(300), bits === 32 ? fc.integer() : fc.maxSafeInteger()),
    time: fc.oneof(
      time,
      time.map((each) => each.toISOString()),
    ),
    bytes: fc.uint8Array(),
    map: fc.dictionary(fc.string(), text, { maxKeys: 2 }),
    object: fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 1 }), { maxKeys: 2 }),
  }[kind];
}

function recordFor(message) {
  const model = flatFieldsOf(message).map((field) => {
    const value = valueFor(field.type);
    return [keyOf(field), fc.option(field.list ? fc.array(value, { maxLength: 3 }) : value)];
  });
  return fc.record({ ...Object.fromEntries(model), a_private_column: text }, { requiredKeys: [] });
}

const hex = (message, whole) => Buffer.from(toBinary(message, whole)).toString("hex");
const directly = (message, record) => hex(message, replyWriter(message)(record, { json: false }));
const byLibrary = (message, record) => hex(message, protobufWriter(message)(record));

test("every reply has the bytes that the library gives it", () => {
  for (const { rpc } of [...ENDPOINTS, ...CONSOLE_ENDPOINTS]) {
    const isSame = (record) => void expect(directly(rpc.output, record)).toBe(byLibrary(rpc.output, record));
    fc.assert(fc.property(recordFor(rpc.output), isSame), { numRuns: 25 });
  }
}, 120_000);

test("every reply in JSON reads as the library's does, and so does a long list", async () => {
  for (const { output } of [...ENDPOINTS, ...CONSOLE_ENDPOINTS].map(({ rpc }) => rpc)) {
    async function isSame(short) {
      const long = short.rows?.length && { ...short, rows: Array(LONG_LIST + 1).fill(short.rows[0]) };
      for (const record of [short, long || {}]) {
        const bytes = toBinary(output, await replyWriter(output)(record, { json: true }));
        expect(JSON.parse(Buffer.from(bytes))).toEqual(
          JSON.parse(toJsonString(output, protobufWriter(output)(record))),
        );
      }
    }
    await fc.assert(fc.asyncProperty(recordFor(output), isSame), { numRuns: 4 });
  }
}, 120_000);

test("a reply of any length has the library's bytes, as the buffer grows", () => {
  const { output } = ENDPOINTS.find(({ rpc }) => rpc.name === "ListDomains").rpc;
  const near = (size) => Array.from({ length: 24 }, (_, index) => size - 20 + index);
  for (const length of [...near(2 ** 7), ...near(2 ** 14), ...near(2 ** 18), 2 ** 21]) {
    const record = { rows: [{ id: "x".repeat(length), domain: "é" }, { id: "next" }], total: 2 };
    expect(directly(output, record) === byLibrary(output, record), `${length}`).toBe(true);
  }
});

test("a value that its field cannot hold fails, and leaves nothing for the next reply", () => {
  expect(() => directly(DomainSchema, { id: "a", created_at: new Date(Number.NaN) })).toThrow();
  expect(directly(DomainSchema, { id: "b" })).toBe("0a0162");
});
