import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { closeEnvelope, createKeyPair, openEnvelope } from "../../../src/app/rotation/envelope.js";

test("a new master key opens only with both its recipient's private key and the old master key", () => {
  const [oldKey, newKey, recipient] = [randomBytes(32), randomBytes(32), createKeyPair()];
  const envelope = closeEnvelope(newKey, recipient.publicKey, oldKey);
  expect(openEnvelope(envelope, recipient.privateKey, oldKey)).toEqual(newKey);
  expect(() => openEnvelope(envelope, createKeyPair().privateKey, oldKey)).toThrow();
  expect(() => openEnvelope(envelope, recipient.privateKey, randomBytes(32))).toThrow();
});
