import { create, type DescMethod, getOption } from "@bufbuild/protobuf";
import { Access, access, ConsoleService } from "../../../gen/panelgate/console/v1/console_pb.js";
import { EndpointRuleSchema } from "../../../gen/panelgate/v1/options_pb.js";
import type { Endpoint } from "../../contract/endpoints.js";
import { isWrite, rpcPathOf } from "../../contract/methods.js";

export const isConsoleRpc = (endpoint: Endpoint | undefined): boolean =>
  endpoint?.rpc.parent === ConsoleService;

/** A sign-in reaches the API's own RPCs only once it is cleared. */
export function accessOf(endpoint: Endpoint): Access {
  return isConsoleRpc(endpoint) ? getOption(endpoint.rpc, access) : Access.CLEARED;
}

function describe(rpc: DescMethod): Endpoint {
  const rpcPath = rpcPathOf(rpc);
  if (getOption(rpc, access) === Access.UNSPECIFIED)
    throw new Error(`The RPC ${rpcPath} declares no access rule`);
  return {
    rpc,
    rpcPath,
    method: "POST",
    path: rpcPath,
    route: `POST ${rpcPath}`,
    pathFields: [],
    category: "Console",
    signed: false,
    scope: undefined,
    write: isWrite(rpc),
    readsBody: true,
    download: false,
    successStatus: 200,
    rule: create(EndpointRuleSchema),
  };
}

/** These have no REST route, and appear in no catalogue. */
export const CONSOLE_ENDPOINTS: readonly Endpoint[] = ConsoleService.methods.map(describe);
