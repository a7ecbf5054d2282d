import fc from "fast-check";
import { expect, test } from "vitest";
import { LONGEST_LINE, parseAccessLine } from "../../../src/resources/bandwidth/parse-line.js";
import { readLines } from "../../../src/resources/bandwidth/read-lines.js";

const AT = "[05/Mar/2026:10:00:00 +0000]";
const time = Date.parse("2026-03-05T10:00:00Z");

test.each([
  [`::1 - - ${AT} "GET / HTTP/2.0" 200 512 "-" "curl"`, 512],
  [`::1 - - ${AT} "GET / HTTP/1.0" 200 512\r`, 512],
  [`::1 - "" ${AT} "HEAD / HTTP/1.1" 304 - "-" "-"`, 0],
  [`::1 - - ${AT} "" 400 7 "-" "-" extra fields`, 7],
  [`::1 - a b [01/Jan/2020:00:00:00 +0000] ${AT} "GET / HTTP/1.1" 401 9 "-" "-"`, 9],
  [String.raw`::1 - - ${AT} "GET /\" 200 1 \\" 404 33 "-" "\" 200 2 "`, 33],
  [`::1 - - [05/Mar/2026:15:30:00 +0530] "GET /" 200 5000000000`, 5e9],
  [`::1 - - [04/Mar/2026:23:00:00 -1100] "GET /" 200 1`, 1],
])("%s", (line, bytes) => expect(parseAccessLine(line)).toEqual({ time, bytes }));

test.each([
  "",
  `::1 - - ${AT} "GET /" 200`,
  `::1 - - ${AT} "GET /" 200 -5`,
  `::1 - - ${AT} "GET /" 200 12x`,
  `::1 - - ${AT} "GET /" 200 ${"9".repeat(20)}`,
  `::1 - - [30/Feb/2026:10:00:00 +0000] "GET /" 200 1`,
  `::1 - - [05/Mrz/2026:10:00:00 +0000] "GET /" 200 1`,
])("%j is not a request", (line) => expect(parseAccessLine(line)).toBeUndefined());

test("nothing that a visitor sends changes the time or the size", () => {
  const piece = fc.oneof(fc.string(), fc.constantFrom('"', "\\", ` ${AT.replace("05", "06")} "`, '" 200 1 '));
  const sent = fc.array(piece).map((pieces) => pieces.join("").replace(/["\\]/g, "\\$&"));
  fc.assert(
    fc.property(sent, sent, sent, fc.nat(), (user, request, agent, bytes) => {
      const line = `::1 - ${user} ${AT} "${request}" 200 ${bytes} "-" "${agent}"`;
      expect(parseAccessLine(line)).toEqual({ time, bytes });
    }),
  );
});

test("a huge line is cut, and an unfinished one left", async () => {
  const chunk = Buffer.alloc(LONGEST_LINE, "x");
  const batches = [];
  for await (const batch of readLines([...Array(100).fill(chunk), Buffer.from("\né\nunfinished")], 7))
    batches.push(batch);
  expect(batches.map(({ lines, end }) => [lines.map(({ length }) => length), end])).toEqual([
    [[LONGEST_LINE, 2], 7 + 100 * LONGEST_LINE + 4],
  ]);
});
