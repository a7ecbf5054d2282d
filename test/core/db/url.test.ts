import { expect, test } from "vitest";
import { readSettings } from "../../../src/app/settings.js";
import { readerAt } from "../../../src/host/back-end/database-reader.js";

test.each([
  ["postgres://me:p,a@ss@one/shop", "one", "5432", undefined],
  ["postgres://me@/shop?host=/run/postgresql", "/run/postgresql", "5432", undefined],
  ["postgres://me@one/shop?target_session_attrs=read-write", "one", "5432", "primary"],
  ["postgres://me:p,a@ss@one:6432,[::1],%2Frun:1/shop", "one,::1,/run", "6432,5432,1", "primary"],
  ["postgresql:///shop?host=one,::1&port=1,2", "one,::1", "1,2", "primary"],
  ["postgres://one,two/shop?port=6432", "one,two", "6432,6432", "primary"],
])("%s leads where it does for libpq", (url, host, port, target) => {
  const reader = readerAt(url, "dns", "password");
  expect(reader).toMatchObject({ host, port, database: "shop" });
  expect(reader.parameters.target_session_attrs).toBe(target);
});

test.each([
  ["one,two/shop?target_session_attrs=standby", "read-write or primary"],
  ["one,two,three/shop?port=1,2", "one for each host"],
  ["one,/shop", "such as"],
  ["one:http,two/shop", "such as"],
])("%s is refused by name, without its password", (rest, cause) => {
  const read = () => readSettings({ databaseUrl: `postgres://me:hunter2@${rest}` }, {});
  expect(read).toThrow(new RegExp(`^(?!.*hunter2)--database-url .* must be .*${cause}`));
});
