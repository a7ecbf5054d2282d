import { ApiError } from "../../contract/api-error.js";
import { accounts, lockOwner } from "../../core/tenancy/accounts.js";
import type { Caller } from "../../core/tenancy/caller.js";
import type { Change } from "../../core/tenancy/change.js";
import type { Events } from "../../core/tenancy/events.js";
import { firstFreeName } from "../../core/tenancy/free-name.js";
import type { Handlers } from "../../core/tenancy/handlers.js";
import { plans, readablePlans } from "./store.js";

const MAX_SLUG_LENGTH = 100;

function assertManager({ account }: Caller): void {
  if (account.role === "USER")
    throw new ApiError("NOT_PERMITTED", "An account with the role USER cannot make plans");
}

async function assertEditable(change: Change, id: string): Promise<void> {
  const plan = await change.get(readablePlans, id);
  assertManager(change.caller);
  if ((await change.count(plans, { id: plan.id })) === 0) {
    throw new ApiError("NOT_PERMITTED", "The plan belongs to an account above the caller's");
  }
}

/** Unfiltered: a provider may have put an account that the caller cannot see on the plan. */
async function assertUnused(change: Change, planId: string, exceptAccountId: string | null): Promise<void> {
  const user = await change.unfiltered
    .selectFrom("accounts")
    .select("id")
    .where("plan_id", "=", planId)
    .where("id", "is distinct from", exceptAccountId)
    .limit(1)
    .executeTakeFirst();
  if (user)
    throw new ApiError("CONFLICT", `The plan ${planId} is in use; move its accounts to another first`);
}

async function slugFor(change: Change, name: string, user_id: string): Promise<string> {
  const words = name
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .match(/[a-z0-9]+/g) ?? ["plan"];
  const taken = (await change.all(plans, { user_id })).map((plan) => plan.slug);
  return firstFreeName(words.join("-").slice(0, MAX_SLUG_LENGTH), taken, MAX_SLUG_LENGTH, "-");
}

export function planService({ events }: { events: Events }): Handlers<"PlanService"> {
  events.on(accounts, "deleted", async ({ row: account }, change) => {
    for (const { id } of await change.all(plans, { user_id: account.id })) {
      await assertUnused(change, id, account.id);
      await change.delete(plans, id);
    }
  });

  return {
    createPlan: (request, tenant) =>
      tenant.change(async (change) => {
        assertManager(change.caller);
        const { id: user_id } = await lockOwner(change, undefined);
        const slug = request.slug ?? (await slugFor(change, request.name, user_id));
        return change.insert(plans, { ...request, user_id, slug });
      }),

    listPlans: (request, tenant) => tenant.list(readablePlans, request),

    getPlan: ({ id }, tenant) => tenant.get(readablePlans, id),

    updatePlan: ({ id, ...values }, tenant) =>
      tenant.change(async (change) => {
        await assertEditable(change, id);
        return change.update(plans, id, values);
      }),

    deletePlan: ({ id }, tenant) =>
      tenant.change(async (change) => {
        await assertEditable(change, id);
        await assertUnused(change, id, null);
        return change.delete(plans, id);
      }),
  };
}
