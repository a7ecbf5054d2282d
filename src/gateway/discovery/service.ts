import type { Endpoint } from "../../contract/endpoints.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { PATH_PREFIX } from "../../signing/target.js";

interface Document {
  readonly data: Uint8Array;
  readonly size: number;
  readonly content_type: string;
  readonly filename: string | undefined;
}

/** Each document, and the code that builds it, is loaded by the first request for it. */
function lazily<Value>(build: () => Promise<Value>): () => Promise<Value> {
  let built: Promise<Value> | undefined;
  return () => (built ??= build());
}

function file(data: Uint8Array, content_type: string, filename?: string): Document {
  return { data, size: data.length, content_type, filename };
}

const jsonFile = (value: object, filename?: string): Document =>
  file(Buffer.from(JSON.stringify(value)), "application/json; charset=utf-8", filename);

interface Parts {
  readonly endpoints: readonly Endpoint[];
  readonly address: { readonly publicUrl: string };
}

/** The URL comes from the settings. A request's Host header is anyone's to choose, and is never read. */
export function discoveryService({ endpoints, address }: Parts): Handlers<"DiscoveryService"> {
  return {
    getApiSpec: lazily(async () => (await import("./api-spec.js")).buildApiSpec(endpoints)),
    getOpenApi: lazily(async () => jsonFile((await import("./openapi.js")).buildOpenApi(endpoints))),
    getSchema: lazily(async () => {
      const { buildSchemaImage } = await import("./schema-image.js");
      return file(buildSchemaImage(), "application/x-protobuf", "schema.binpb");
    }),
    getPostmanCollection: lazily(async () => {
      const { buildCollection } = await import("./postman.js");
      return jsonFile(buildCollection(endpoints), "panelgate.postman_collection.json");
    }),
    getPostmanEnvironment: lazily(async () => {
      const { buildEnvironment } = await import("./postman.js");
      return jsonFile(
        buildEnvironment(address.publicUrl + PATH_PREFIX),
        "panelgate.postman_environment.json",
      );
    }),
  };
}
