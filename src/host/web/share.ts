import { existsSync } from "node:fs";
import type { Share } from "../back-end/share.js";
import { nginxPlaces } from "./places.js";

export const share: Share = {
  store: {
    exists: (host) => existsSync(nginxPlaces(host).logs),
    folders: (host) => [{ name: "access-logs", path: nginxPlaces(host).logs }],
  },
  // With it, nginx would serve the sites before the server has looked at them, through the pools of the old uids.
  derived: { state: ["nginx"] },
};
