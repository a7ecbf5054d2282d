import { expect, test } from "vitest";
import { PlanSettingsSchema } from "../../gen/panelgate/v1/plan_pb.js";
import { invalid, refused } from "../helpers/api.js";
import { useServer } from "../helpers/server.js";

const server = useServer();

test("a new installation has one plan", async () => {
  const { body } = await server.root.get("/v1/plans");
  expect(body).toMatchObject({
    status: "success",
    total: 1,
    data: [{ name: "default", slug: "default", max_domains: -1 }],
  });
});

test("every field reads back as written, zeros and false too", async () => {
  const settings = (number, flag) =>
    Object.fromEntries(
      PlanSettingsSchema.fields
        .filter(({ name, fieldKind }) => fieldKind === "scalar" && name !== "description")
        .map(({ name }) => [name, name.endsWith("_enabled") ? flag : number]),
    );
  const written = {
    name: ' WHMCS: Küçük <b>"x"</b> ',
    slug: "whmcs-p1-0a",
    description: "a\nb",
    quota_mode: "monitor",
    ssh_access_level: "jailed",
  };
  const plan = await server.root.plan({ ...written, ...settings(7, true), unknown_field: 1 });
  expect(plan).toMatchObject({ ...written, ...settings(7, true) });

  const zeros = { ...settings(0, false), io_read_bps: 10_000_000_000, description: "" };
  await server.root.patch(`/v1/plans/${plan.id}`, zeros);
  expect((await server.root.get(`/v1/plans/${plan.id}`)).data).toEqual({ ...plan, ...zeros });
});

test("numbers and booleans may come as strings", async () => {
  expect(
    await server.root.plan({ max_domains: " 3 ", ssl_enabled: "0", backup_enabled: "False" }),
  ).toMatchObject({
    max_domains: 3,
    ssl_enabled: false,
    backup_enabled: false,
  });
});

test.each([
  { max_domains: -2 },
  { max_domains: 2 ** 31 },
  { max_domains: true },
  { max_domains: [1] },
  { disk_quota_mb: "1,000" },
  { disk_quota_mb: 1e30 },
  { quota_mode: "lax" },
  { slug: "a b" },
  { name: "" },
])("%j is refused", async (fields) =>
  expect(await server.root.post("/v1/plans", { name: "p", ...fields })).toMatchObject(
    invalid(Object.keys(fields)[0]),
  ),
);

test("a slug is made from the name, and is unique", async () => {
  const slugs = [];
  for (const name of ["Küçük Plan", "Küçük plan!", "🚀"]) slugs.push((await server.root.plan({ name })).slug);
  expect(slugs).toEqual(["kucuk-plan", "kucuk-plan-2", "plan"]);
  expect(await server.root.post("/v1/plans", { name: "x", slug: "Plan" })).toMatchObject(
    refused(409, "ALREADY_EXISTS"),
  );
});

test("a plan in use cannot be deleted", async () => {
  const plan = await server.root.plan();
  const account = await server.root.account({ plan_id: plan.id });
  expect(await server.root.delete(`/v1/plans/${plan.id}`)).toMatchObject(refused(409, "CONFLICT"));
  await server.root.delete(`/v1/accounts/${account.id}`);
  expect((await server.root.delete(`/v1/plans/${plan.id}`)).status).toBe(200);
});

test("a reseller sells its provider's plans and changes only its own; a user reads its own", async () => {
  const provided = await server.root.plan();
  const [reseller, rival] = [
    await server.root.tenant({ role: "RESELLER" }),
    await server.root.tenant({ role: "RESELLER" }),
  ];
  const own = await reseller.plan();
  const user = await reseller.tenant({ plan_id: provided.id });

  expect((await reseller.patch(`/v1/plans/${provided.id}`, { max_domains: 9 })).status).toBe(403);
  expect((await reseller.patch(`/v1/plans/${own.id}`, { max_domains: 9 })).status).toBe(200);
  expect((await rival.get(`/v1/plans/${own.id}`)).status).toBe(404);
  expect((await user.get("/v1/plans")).data).toEqual([provided]);
  expect((await user.patch(`/v1/plans/${provided.id}`, { max_domains: 9 })).status).toBe(403);
  expect((await user.post("/v1/plans", { name: "mine" })).status).toBe(403);
});
