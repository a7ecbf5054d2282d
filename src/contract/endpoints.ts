import { type DescMethod, type DescService, getOption } from "@bufbuild/protobuf";
import { DownloadSchema } from "../../gen/panelgate/v1/common_pb.js";
import {
  category as categoryOption,
  type EndpointRule,
  endpoint as endpointOption,
} from "../../gen/panelgate/v1/options_pb.js";
import { type Field, flatFieldsOf } from "./fields.js";
import { isWrite, rpcPathOf } from "./methods.js";
import { isRequirable } from "./scopes.js";

/** An RPC with what its options declare. */
export interface Endpoint {
  readonly rpc: DescMethod;
  readonly rpcPath: string;
  readonly method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** The route's template, such as "/v1/domains/{id}". */
  readonly path: string;
  /** The method and the template: the endpoint's name in analytics. */
  readonly route: string;
  readonly pathFields: readonly Field[];
  readonly category: string;
  readonly signed: boolean;
  /** Undefined when any key, or none, will do. */
  readonly scope: string | undefined;
  readonly write: boolean;
  /** REST takes the request's fields from the body as well as the query. */
  readonly readsBody: boolean;
  /** REST sends the reply as raw bytes. */
  readonly download: boolean;
  readonly successStatus: 200 | 201;
  readonly rule: EndpointRule;
}

function describe(rpc: DescMethod): Endpoint {
  const fault = (problem: string): Error => new Error(`The RPC ${rpcPathOf(rpc)} ${problem}`);
  const rule = getOption(rpc, endpointOption);
  const { route, access } = rule;
  if (!access.value) throw fault("declares no access rule");
  if (access.case === "scope" && !isRequirable(access.value)) throw fault("requires an unknown scope");
  if (!route.value) throw fault("declares no route");
  if ((route.case === "get") === isWrite(rpc)) throw fault("must be a GET exactly if it has no side effects");
  if (rpc.methodKind !== "unary" && rpc.methodKind !== "server_streaming") {
    throw fault("takes a stream, which one signature cannot cover");
  }

  const download = rpc.output.fields[0]?.message?.typeName === DownloadSchema.typeName;
  if (rpc.methodKind === "server_streaming" && !download)
    throw fault("streams, which REST can do only for a Download");

  const filePart = flatFieldsOf(rpc.input).find(({ name }) => name === rule.multipart);
  if (rule.multipart && filePart?.type.kind !== "bytes")
    throw fault(`takes ${rule.multipart} as its file part, which is not a bytes field`);
  if (rule.readsBody && route.case !== "delete") throw fault("declares reads_body, which is for a DELETE");

  const pathFields = [...route.value.matchAll(/\{(\w+)\}/g)].map(([, name]) => {
    const field = flatFieldsOf(rpc.input).find((candidate) => candidate.name === name);
    if (!field?.rule.required) throw fault(`has {${name}} in its path, which is not a required field`);
    return field;
  });
  const method = route.case.toUpperCase() as Endpoint["method"];
  return {
    rpc,
    rpcPath: rpcPathOf(rpc),
    method,
    path: route.value,
    route: `${method} ${route.value}`,
    pathFields,
    category: getOption(rpc.parent, categoryOption),
    signed: access.case !== "unsigned",
    scope: access.case === "scope" ? access.value : undefined,
    write: isWrite(rpc),
    readsBody: method === "DELETE" ? rule.readsBody : method !== "GET",
    download,
    successStatus: rpc.name.startsWith("Create") ? 201 : 200,
    rule,
  };
}

/** Throws for an RPC that is not fully declared, so that no such RPC is ever served. */
export function describeEndpoints(descriptors: readonly DescService[]): readonly Endpoint[] {
  return descriptors.flatMap((service) => service.methods.map(describe));
}
