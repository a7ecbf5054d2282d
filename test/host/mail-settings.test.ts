import { expect, test } from "vitest";
import { readSettings } from "../../src/app/settings.js";

test.each([
  ["mailRelay", "Relay.Example.com", { host: "relay.example.com", port: 25 }],
  ["mailRelay", "[2001:db8::1]:2525", { host: "2001:db8::1", port: 2525 }],
  ["mailResolvers", "192.0.2.1, ::1 127.0.0.1:5353", ["192.0.2.1:53", "[::1]:53", "127.0.0.1:5353"]],
  ["mailLocalDomains", "Example.com,*", ["example.com", "*"]],
])("%s reads %s", (name, given, expected) => {
  expect(readSettings({ [name]: given }, {})[name]).toEqual(expected);
});

test.each([
  ["mailRelay", "relay.example.com:70000"],
  ["mailRelay", "a\nmynetworks = 0.0.0.0/0"],
  ["mailResolvers", "resolver.example.com"],
  ["mailHostname", "$myorigin"],
  ["mailCert", "relative.pem"],
  ["mailKey", "/etc/a b.pem"],
])("%s refuses %j", (name, given) => {
  expect(() => readSettings({ [name]: given }, {})).toThrow("must be");
});
