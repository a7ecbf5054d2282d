import { services } from "../../gen/services.js";
import { describeEndpoints, type Endpoint } from "./endpoints.js";

export const ENDPOINTS: readonly Endpoint[] = describeEndpoints(Object.values(services));
