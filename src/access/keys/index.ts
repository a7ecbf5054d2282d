import type { Module } from "../../core/module.js";
import { keyService } from "./service.js";
import { keys } from "./store.js";

export const keysModule = {
  announces: [keys],
  services: { KeyService: keyService },
} satisfies Module;
