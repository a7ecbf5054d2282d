import type { Module } from "../core/module.js";
import { LIMIT_NAMES } from "./confinement/contract.js";
import { DISK_LIMITS } from "./disk-quota/contract.js";
import { BACK_END_NAMES, hostSettings } from "./machine/settings.js";

export const hostModule = {
  settings: hostSettings,
  features: [
    ...BACK_END_NAMES.map((name) => ({
      name,
      setting: "backEnds",
      entry: name,
      description: `Has the ${name} back end serve what is recorded`,
    })),
    ...LIMIT_NAMES.map((name) => ({
      name,
      setting: "backEnds",
      description: `Holds an account's processes to its plan's ${name}`,
    })),
    ...DISK_LIMITS.map((name) => ({
      name,
      setting: "backEnds",
      description: `Has the file system hold an account's programs to its plan's ${name}`,
    })),
  ],
} satisfies Module;
