import type { Module } from "../../core/module.js";
import { limitKeys } from "./key-limit.js";
import { planService } from "./service.js";
import { plans } from "./store.js";

export const plansModule = {
  announces: [plans],
  work: [limitKeys],
  services: { PlanService: planService },
} satisfies Module;
