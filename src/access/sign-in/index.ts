import type { Module } from "../../core/module.js";
import { CONSOLE } from "./person.js";
import { signOnService } from "./sign-on-service.js";

export const signInModule = {
  announces: [CONSOLE],
  services: { SignOnService: signOnService },
} satisfies Module;
