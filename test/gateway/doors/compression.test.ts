import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { useServer } from "../../helpers/server.js";
import { frame } from "../../helpers/wire.js";

const server = useServer();

test.each([
  ["br, gzip, deflate", "br", brotliDecompressSync],
  ["zstd, gzip", "gzip", gunzipSync],
])("a list that is offered %s comes in %s", async (offer, chosen, inflate) => {
  await server.root.plan();
  await server.root.plan({ description: "a".repeat(1500) });
  const list = (headers) =>
    server.root.post("/panelgate.v1.PlanService/ListPlans", "", {
      headers: { "content-type": "application/proto", ...headers },
    });
  const { headers, bytes } = await list({ "accept-encoding": offer });
  expect(headers["content-encoding"]).toBe(chosen);
  expect(inflate(bytes)).toEqual((await list()).bytes);
});

test("a download, or a file's content, is sent as it is", async () => {
  const file = { user_id: (await server.root.account()).id, path: "a.txt" };
  const content = "a".repeat(50_000);
  await server.root.put("/v1/files/content", { ...file, content });
  const [path, message] = ["/panelgate.v1.FileService/DownloadFile", JSON.stringify(file)];
  const headers = {
    "content-type": "application/connect+json",
    "connect-accept-encoding": "gzip",
    ...server.root.sign("POST", path, message),
  };
  const { bytes } = await server.root.post(path, frame(Buffer.from(message)), { headers });
  expect(`${bytes}`).toContain(Buffer.from(content).toString("base64"));
  const whole = await server.root.post("/panelgate.v1.FileService/GetFileContent", file, {
    headers: { "content-type": "application/json", "accept-encoding": "gzip" },
  });
  expect(whole.body.content).toBe(content);
});
