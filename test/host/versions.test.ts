import { expect, test } from "vitest";
import { loadBackEnds } from "../../src/host/back-ends.js";
import { unknownVersions } from "../../src/host/setup/packages.js";

const unknown = async (installed) =>
  unknownVersions(await loadBackEnds(), new Map(Object.entries(installed)));

test.each([
  {
    postfix: "3.7.11-0+deb12u1",
    "dovecot-core": "1:2.3.19.1+dfsg1-2.1",
    "mariadb-server": "1:10.11.19-0",
    cron: "3.0pl1-162",
  },
  {
    postfix: "3.10.13-0+deb13u1",
    "dovecot-core": "1:2.4.1+dfsg1-6",
    "mariadb-server": "1:11.8.9+ds-0",
    nginx: "1.26.3-3",
  },
  {},
])("Debian's versions are known: %j", async (installed) => expect(await unknown(installed)).toBeUndefined());

test("an older or a newer one is named", async () =>
  expect(await unknown({ postfix: "3.5.25-0", "dovecot-core": "1:2.5.0-1" })).toBe(
    "postfix is 3.5, and this Panelgate knows 3.7 to 3.10; dovecot-core is 2.5, and this Panelgate knows 2.3 to 2.4",
  ));
