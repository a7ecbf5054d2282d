import type { Module } from "../../core/module.js";
import { accounts } from "../../core/tenancy/accounts.js";
import { accountService } from "./service.js";

export const accountsModule = {
  announces: [accounts],
  services: { AccountService: accountService },
} satisfies Module;
