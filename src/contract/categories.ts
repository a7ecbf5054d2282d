import { commentOf } from "./comments.js";
import type { Endpoint } from "./endpoints.js";

const CORE = "Core";

export interface Category {
  readonly name: string;
  readonly description: string;
  readonly endpoints: readonly Endpoint[];
}

/** A route that needs no scope concerns every caller, whichever service it is in. */
export const categoryOf = ({ scope, category }: Endpoint): string => (scope ? category : CORE);

function describe(name: string, endpoints: readonly Endpoint[]): Category {
  const services = new Set(
    endpoints.filter(({ category }) => category === name).map(({ rpc }) => rpc.parent),
  );
  return {
    name,
    description: [...services].map(commentOf).join(" "),
    endpoints: endpoints.filter((endpoint) => categoryOf(endpoint) === name),
  };
}

/** The endpoints as every reference groups them: Core, then the other categories by name. */
export function listCategories(endpoints: readonly Endpoint[]): Category[] {
  const names = endpoints.map(categoryOf).sort((a, b) => a.localeCompare(b, "en"));
  return [...new Set([CORE, ...names])].map((name) => describe(name, endpoints));
}
