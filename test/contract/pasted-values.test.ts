import { describe, expect, test } from "vitest";
import { ApiError, invalidField, quote } from "../../src/contract/api-error.js";
import { asRequest } from "../../src/contract/as-request.js";

const reader = (service, method) => (name, value) => asRequest(service, method, { [name]: value })[name];
const key = reader("KeyService", "updateKey");
const account = reader("AccountService", "createAccount");
const domain = reader("DomainService", "createDomain");
const ID = "00000000-0000-4000-8000-00000000000a";

describe("unseen characters", () => {
  test.each([0x200b, 0x200c, 0x200d, 0x200e, 0x200f, 0x202a, 0x202c, 0x2060, 0x2066, 0xad, 0xfeff, 0x3164])(
    "%d is dropped from identifiers, kept in passwords and files, and shown in errors",
    (code) => {
      const char = String.fromCodePoint(code);
      const pasted = (text) => `${char} ${text.slice(0, 2)}${char}${text.slice(2)}${char}`;
      for (const [read, name, clean] of [
        [account, "username", "ana"],
        [account, "email", "ana@example.com"],
        [account, "full_name", "Zé Silva"],
        [account, "plan_id", ID],
        [account, "role", "USER"],
        [domain, "name", "example.com"],
      ])
        expect(read(name, pasted(clean))).toBe(clean);
      expect(key("expires_in", pasted("365"))).toBe(365);
      expect(key("ip_whitelist", [pasted("192.0.2.1")])).toEqual(["192.0.2.1"]);
      expect(() => account("username", char)).toThrow("username is required");

      expect(account("password", pasted("correct horse"))).toBe(pasted("correct horse"));
      for (const name of ["name", "content"])
        expect(reader("FileService", "createFile")(name, pasted("a.txt"))).toBe(pasted("a.txt"));

      const shown = `U+${code.toString(16).toUpperCase().padStart(4, "0")}`;
      expect(quote(`a${char}`)).toBe(`"a<${shown}>"`);
      expect(() => reader("CronJobService", "createCronJob")("command", `rm a${char}b`)).toThrow(shown);
    },
  );

  test("a no-break space is a space, and what steers a line is refused by name", () => {
    expect(account("full_name", "\u00a0Ana\u00a0Silva\u202f")).toBe("Ana Silva");
    expect(() => account("full_name", "Ana\u2028Silva")).toThrow("U+2028");
    expect(() => account("email", "ana@\u202eexample.com")).toThrow("U+202E");
  });

  test.each(["علی\u200cرضا", "👩\u200d💻 ❤\ufe0f\u200d🔥 1\ufe0f\u20e3", "山田\u3000太郎"])(
    "%s keeps its spelling",
    (name) => expect(account("full_name", name)).toBe(name),
  );
});

test("an error inside a list's entry has its path", () => {
  expect(() => key("dns_records", [{ type: "TXT" }])).toThrow("dns_records[0].name is required");
});

test("a version may be a number", () => {
  expect([8.0, 7.4].map((version) => domain("php_version", version))).toEqual(["8.0", "7.4"]);
  expect(reader("PhpService", "updatePhpSettings")("php_version", 0)).toBe("0");
  expect(reader("PhpService", "updatePhpSettings")("memory_limit", 8)).toBe("8");
  for (const version of [83, 0]) expect(() => domain("php_version", version)).toThrow(`not "${version}"`);
});

test.each([
  ["11:00", ["+01", " +01", "+0100", " +0100", " +01:00", " 01:00", "  0100", " GMT+0100", " +0100 CET"]],
  ["12:00", ["Z", "z", " Z", "UTC", " UTC", " utc", " GMT", ",000Z", " +0000 UTC", "\u00a0UTC"]],
  ["17:30", ["-0530", " -05:30", "\u221205:30"]],
])("noon is %s UTC in %j", (time, zones) => {
  for (const zone of zones)
    expect(key("expires_at", `2040-01-31 12:00:00${zone}`), zone).toEqual(new Date(`2040-01-31T${time}Z`));
});

test.each(["", " CET", " PM", "+1", "+25", "+01:60", " +0100 UTC", "0"])(
  "a time with %j is refused",
  (zone) => {
    expect(() => key("expires_at", `2040-01-31 12:00:00${zone}`)).toThrow("with its zone");
  },
);

describe("a list of tokens", () => {
  test.each([", ", ",", "\n", "\r\n", ";", " ", ",\r\n\t", "\u00a0"])(
    "may be one string, with %j",
    (between) => {
      const addresses = ["192.0.2.1", "2001:db8::/32"];
      expect(key("ip_whitelist", addresses.join(between) + between)).toEqual(addresses);
      expect(key("scopes", [`dns:read${between}DNS:write`, "ssl:*"])).toEqual([
        "dns:read",
        "dns:write",
        "ssl:*",
      ]);
      expect(reader("BackupService", "createBackup")("domain_ids", ID + between)).toEqual([ID]);
    },
  );

  test("is never guessed at", () => {
    for (const blank of ["", " , "]) expect(() => key("ip_whitelist", blank)).toThrow("must be a list");
    expect(key("ip_whitelist", "192.0.2.0  255.255.255.0")).toHaveLength(1);
    expect(() => key("ip_whitelist", "192.0.2.1,".repeat(257))).toThrow("256 entries at most");
    expect(() => reader("FileService", "deleteFiles")("paths", "a, b")).toThrow("must be a list");
  });
});

test.each([
  [invalidField("name", 'must be a domain name, not "a b"'), "Invalid request: name must be a domain name"],
  [invalidField("type", `must be one of ${"AAAA, ".repeat(12)}`), "Invalid request: type"],
  [new ApiError("NOT_FOUND", `No domain has the id ${ID}`), "Not found: No domain has this id"],
  [new ApiError("CONFLICT", `The plan ${ID} is in use; move its accounts`), "Conflict: The plan is in use"],
  [new ApiError("ALREADY_EXISTS", '"a; b" already exists'), 'Already exists: "a; b" already exists'],
  [new ApiError("CONFLICT", "word ".repeat(99)), `Conflict: ${"word ".repeat(12).trim()}…`],
  [new ApiError("INSUFFICIENT_SCOPE", "Required scope: dns:read"), "Insufficient permissions"],
])("the title of %s", ({ title }, expected) => expect(title).toBe(expected));
