// The part of Cloudflare's v4 API that the product calls, written from its API reference. The
// reference lists no error codes: those here are the ones that its users report.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach } from "vitest";

export const cloudflareId = () => randomBytes(16).toString("hex");

export const failure = (status, code, message, headers = {}) => ({
  status,
  headers,
  body: { success: false, errors: [{ code, message }], messages: [], result: null },
});

const success = (result, more) => ({
  status: 200,
  body: { success: true, errors: [], messages: [], result, ...more },
});

const CREATED = "2025-01-02T03:04:05.123456Z";
const SETTINGS = {
  security_level: ["off", "essentially_off", "low", "medium", "high", "under_attack"],
  ssl: ["off", "flexible", "full", "strict"],
  always_use_https: ["on", "off"],
  development_mode: ["on", "off"],
};

function paged(all, query, most) {
  const [page, per_page] = [Number(query.get("page") ?? 1), Number(query.get("per_page") ?? 20)];
  if (per_page < 5 || per_page > most) return failure(400, 1001, "Invalid per_page");
  const result = all.slice((page - 1) * per_page, page * per_page);
  const totals = { total_count: all.length, total_pages: Math.ceil(all.length / per_page) };
  return success(result, { result_info: { page, per_page, count: result.length, ...totals } });
}

function saveRecord(zone, old, { data, ...fields }) {
  const record = { id: cloudflareId(), created_on: CREATED, comment: null, tags: [], ...old, ...fields };
  // The reference says that this is refused, but not with which words.
  if (old && old.type !== record.type) return failure(400, 1004, "A record's type cannot be changed.");
  if (["SRV", "CAA"].includes(record.type) && !data)
    return failure(400, 9101, "A required data field is missing");
  if (record.type === "SRV")
    Object.assign(record, { content: `${data.weight} ${data.port} ${data.target}`, priority: data.priority });
  if (record.type === "CAA") record.content = `${data.flags} ${data.tag} "${data.value}"`;
  if (record.ttl !== 1 && record.ttl < 60)
    return failure(400, 9021, "TTL must be between 60 and 86400 seconds, or 1 for Automatic.");
  if (!record.name.endsWith(zone.name)) record.name = `${record.name}.${zone.name}`.replace("@.", "");
  const others = zone.records.filter((each) => each !== old);
  if (others.some((each) => ["type", "name", "content"].every((field) => each[field] === record[field])))
    return failure(400, 81058, "An identical record already exists.");
  const types = [record, ...others.filter(({ name }) => name === record.name)].map(({ type }) => type);
  if (types.includes("CNAME") && types.filter((type) => ["A", "AAAA", "CNAME"].includes(type)).length > 1)
    return failure(400, 81053, "An A, AAAA, or CNAME record with that host already exists.");
  zone.records = [...others, record];
  return success(record);
}

/** One transaction, in which deletes come before posts. */
function batch(zone, { deletes = [], posts = [] }) {
  const gone = deletes.map(({ id }) => zone.records.find((each) => each.id === id));
  if (gone.includes(undefined)) return failure(404, 81044, "Record does not exist.");
  const draft = { ...zone, records: zone.records.filter((each) => !gone.includes(each)) };
  const replies = posts.map((fields) => saveRecord(draft, undefined, fields));
  const refusal = replies.find(({ status }) => status !== 200);
  if (refusal) return refusal;
  zone.records = draft.records;
  return success({ deletes: gone, patches: null, puts: null, posts: replies.map(({ body }) => body.result) });
}

function inZone(zone, { method, query, body }, part, id) {
  if (part === "purge_cache" && method === "POST") return success({ id: zone.id });
  if (part === "settings" && SETTINGS[id]) {
    if (method === "PATCH" && !SETTINGS[id].includes(body.value))
      return failure(400, 1007, "Invalid value for zone setting");
    if (method === "PATCH") zone.settings[id] = body.value;
    return success({ id, value: zone.settings[id], editable: true });
  }
  if (part !== "dns_records") return failure(400, 7000, "No route for that URI");
  if (!id)
    return method === "GET" ? paged(zone.records, query, 5_000_000) : saveRecord(zone, undefined, body);
  if (id === "batch" && method === "POST") return batch(zone, body);
  const record = zone.records.find((each) => each.id === id);
  if (!record) return failure(404, 81044, "Record does not exist.");
  if (method === "PATCH") return saveRecord(zone, record, body);
  if (method !== "DELETE") return success(record);
  zone.records = zone.records.filter((each) => each !== record);
  // The reference gives this reply no `success`.
  return { status: 200, body: { result: { id } } };
}

/** Call this before `useServer`, and give the server `cloudflareUrl: standIn.url`. */
export function useCloudflare() {
  const zonesByToken = new Map();

  function answer(request) {
    const zones = zonesByToken.get(request.headers.authorization?.replace("Bearer ", ""));
    if (!zones) return failure(403, 9109, "Invalid access token");
    if (request.path === "/client/v4/zones")
      return paged(
        zones.map(({ records, settings, ...zone }) => zone),
        request.query,
        50,
      );
    const [, zoneId, part, id] = /^\/client\/v4\/zones\/(\w+)\/(\w+)(?:\/(\w+))?$/.exec(request.path) ?? [];
    const zone = zones.find((each) => each.id === zoneId);
    return zone
      ? inZone(zone, request, part, id)
      : failure(400, 7003, "Could not route; the identifier may be invalid");
  }

  const http = createServer(async (incoming, response) => {
    const { pathname: path, searchParams: query } = new URL(incoming.url, standIn.url);
    const sent = await text(incoming);
    const request = {
      method: incoming.method,
      headers: incoming.headers,
      path,
      query,
      body: sent && JSON.parse(sent),
    };
    standIn.requests.push(request);
    const reply = standIn.next.shift() ?? answer(request);
    if (typeof reply === "function") return reply(response);
    response.writeHead(reply.status, { "content-type": "application/json", ...reply.headers });
    response.end(JSON.stringify(reply.body));
  });

  const standIn = {
    url: "",
    requests: [],
    /** Replies, or functions of the response, that answer the next requests. Undefined lets one through. */
    next: [],
    /** A new token, with zones of its own. */
    account(zoneCount = 1) {
      const token = `cfut_${randomBytes(24).toString("hex")}`;
      const zones = Array.from({ length: zoneCount }, (_, index) => ({
        id: cloudflareId(),
        name: `zone${index}.example`,
        status: "active",
        paused: false,
        name_servers: ["a.ns.example", "b.ns.example"],
        created_on: CREATED,
        records: [],
        settings: {
          security_level: "high",
          ssl: "flexible",
          always_use_https: "off",
          development_mode: "off",
        },
      }));
      zonesByToken.set(token, zones);
      return { token, zones };
    },
  };
  beforeAll(async () => {
    await once(http.listen(0, "127.0.0.1"), "listening");
    standIn.url = `http://127.0.0.1:${http.address().port}/client/v4`;
  });
  beforeEach(() => void Object.assign(standIn, { requests: [], next: [] }));
  afterAll(() => http.close().closeAllConnections());
  return standIn;
}
