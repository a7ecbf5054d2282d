import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, expect, test } from "vitest";
import { useServer } from "../../helpers/server.js";
import { useBrowser } from "./support/browser.js";

// On the console's own host, so that SameSite would not keep its cookie back.
const site = createServer((_, response) => response.setHeader("content-type", "text/html").end());
const siteAt = (host) => `http://${host}:${site.address().port}`;
afterAll(() => site.close().closeAllConnections());

const server = useServer({
  async flags() {
    await once(site.listen(0, "127.0.0.1"), "listening");
    return { plaintext: true, allowedOrigins: siteAt("127.0.0.1") };
  },
});
const { openAs } = useBrowser(server);
const LIST = "/panelgate.v1.KeyService/ListKeys";

function fetchFrom(page, options) {
  const request = { method: "POST", body: "{}", ...options };
  request.headers = { "content-type": "application/json", ...options.headers };
  return page.evaluate(
    ([url, request]) =>
      fetch(url, request).then(
        ({ status, headers }) => ({ status, hasId: headers.has("x-request-id") }),
        () => "blocked",
      ),
    [server.url + LIST, request],
  );
}

test("an allowed origin makes signed calls, and no origin uses the console's cookie", async () => {
  const own = await openAs(await server.root.account());
  const asConsole = { headers: { "x-panelgate-console": "1" }, credentials: "include" };
  expect(await fetchFrom(own, asConsole)).toMatchObject({ status: 200 });

  own.removeAllListeners("request");
  const signed = { headers: server.root.sign("POST", LIST, "{}") };
  await own.goto(siteAt("127.0.0.1"));
  expect(await fetchFrom(own, signed)).toEqual({ status: 200, hasId: true });
  expect(await fetchFrom(own, asConsole)).toBe("blocked");
  expect(await fetchFrom(own, { ...asConsole, credentials: "omit" })).toBe("blocked");
  expect(await fetchFrom(own, { credentials: "include" })).toBe("blocked");

  await own.goto(siteAt("localhost"));
  expect(await fetchFrom(own, signed)).toBe("blocked");
});
