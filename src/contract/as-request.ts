import type { DescService } from "@bufbuild/protobuf";
import type { Rpcs } from "../../gen/records.js";
import { services } from "../../gen/services.js";
import { readNamedFields } from "./read-request.js";

type InputOf<Rpc> = Rpc extends { input: infer Input } ? Input : never;

/** Cleans and checks values from elsewhere as these fields of an RPC's request would be. */
export function asRequest<
  Service extends keyof typeof services,
  Method extends keyof Rpcs[Service] & string,
  Name extends keyof InputOf<Rpcs[Service][Method]>,
>(
  service: Service,
  method: Method,
  values: Record<Name, unknown>,
): Pick<InputOf<Rpcs[Service][Method]>, Name> {
  const { input } = (services[service] as DescService).method[method] as DescService["methods"][number];
  return readNamedFields(input, values) as never;
}
