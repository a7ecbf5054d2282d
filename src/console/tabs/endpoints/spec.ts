import { fetchJson } from "../../base/api.js";

export interface Parameter {
  readonly name: string;
  readonly type: string;
  readonly required: boolean;
  readonly description: string;
  readonly enum: readonly string[];
}

/** An entry of GET /v1/api-spec. */
export interface Endpoint {
  readonly method: string;
  readonly path: string;
  readonly rpc: string;
  readonly category: string;
  readonly summary: string;
  readonly description: string;
  readonly auth: { readonly required: boolean; readonly scopes: readonly string[] };
  readonly request: {
    readonly path_params: readonly Parameter[];
    readonly query_params: readonly Parameter[];
    readonly body: { readonly content_type: string; readonly fields: readonly Parameter[] };
  };
}

export interface Spec {
  readonly categories: readonly { readonly name: string }[];
  readonly endpoints: readonly Endpoint[];
}

export const loadSpec = async (): Promise<Spec> => (await fetchJson<{ data: Spec }>("/v1/api-spec")).data;

export const nameOf = ({ rpc }: Endpoint): string => rpc.slice(rpc.lastIndexOf("/") + 1);

export const takesJson = ({ request }: Endpoint): boolean => request.body.content_type === "application/json";

export const isUpload = ({ request }: Endpoint): boolean =>
  request.body.content_type === "multipart/form-data";
