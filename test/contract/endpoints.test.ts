import { clone, createFileRegistry, setExtension } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { expect, test } from "vitest";
import { DomainService } from "../../gen/panelgate/v1/domain_pb.js";
import { endpoint } from "../../gen/panelgate/v1/options_pb.js";
import { ENDPOINTS } from "../../src/contract/api.js";
import { describeEndpoints } from "../../src/contract/endpoints.js";
import { createRoutes } from "../../src/contract/routes.js";

/** DomainService, with another rule on CreateDomain. */
function withRule(rule) {
  const proto = clone(FileDescriptorProtoSchema, DomainService.file.proto);
  const { options } = proto.service[0].method[0];
  options.$unknown = [];
  setExtension(options, endpoint, { $typeName: "panelgate.v1.EndpointRule", ...ENDPOINTS[0].rule, ...rule });
  const imported = (name) => DomainService.file.dependencies.find((file) => `${file.name}.proto` === name);
  proto.dependency = DomainService.file.dependencies.map((file) => `${file.name}.proto`);
  return [createFileRegistry(proto, imported).getService(DomainService.typeName)];
}

const post = { case: "post", value: "/v1/x" };
const scope = { case: "scope", value: "domains:write" };

test.each([
  [{ route: post, access: { case: undefined } }, "declares no access rule"],
  [{ route: post, access: { case: "anyKey", value: false } }, "declares no access rule"],
  [{ route: post, access: { case: "scope", value: "domain:write" } }, "unknown scope"],
  [{ route: { case: undefined }, access: scope }, "declares no route"],
  [{ route: { case: "get", value: "/v1/x" }, access: scope }, "no side effects"],
  [{ route: { case: "post", value: "/v1/{nope}" }, access: scope }, "{nope}"],
])("a badly declared RPC stops the server: %j", (rule, problem) => {
  expect(() => describeEndpoints(withRule(rule))).toThrow(problem);
});

test("two RPCs cannot share a route", () => {
  expect(() => createRoutes([ENDPOINTS[0], ENDPOINTS[0]])).toThrow("Two RPCs declare");
});

test("every endpoint is found by its own route", () => {
  const routes = createRoutes(ENDPOINTS);
  for (const each of ENDPOINTS) {
    expect(routes.find(each.method, each.path.replace(/\{\w+\}/g, "x"))?.endpoint.route).toBe(each.route);
  }
});
