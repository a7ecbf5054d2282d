import type { Module } from "../../core/module.js";
import { planService } from "./service.js";
import { plans } from "./store.js";

export const plansModule = {
  announces: [plans],
  services: { PlanService: planService },
} satisfies Module;
