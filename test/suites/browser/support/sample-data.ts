import { HOUR } from "../../../../src/support/time.js";

/** A provider's keys, and a day of real calls with them. Ends with the server's clock where it began. */
export async function addSampleData(server) {
  const { root } = server;
  server.advance(-24 * HOUR);
  const key = (name, description, terms) => root.key({ name, description, scopes: [], ...terms });
  const old = await key("Old deploy script", "", { scopes: ["files:*"], rate_limit_tier: "starter" });
  await key("Nightly backups", "Runs at 02:00 from the storage host", {
    preset: "backup_only",
    rate_limit_tier: "starter",
    expires_in: 90,
    ip_whitelist: ["203.0.113.0/24"],
  });
  const staging = await key("Staging", "", {
    preset: "standard",
    environment: "test",
    rate_limit_tier: "professional",
    expires_in: 30,
  });
  const monitor = await key("Uptime monitor", "Polls status and metrics", {
    scopes: ["server:read", "services:read"],
    rate_limit_tier: "professional",
  });
  const billing = await key("Billing system", "Creates and suspends accounts", {
    preset: "provisioning",
    rate_limit_tier: "business",
  });
  await root.post(`/v1/api-keys/${old.id}/revoke`, { reason: "Replaced" });

  for (let hour = 0; hour < 24; hour++) {
    server.advance(HOUR);
    const busy = Math.round(7 + 5 * Math.sin((hour - 8) / 3.8) + (hour % 3));
    for (let count = 0; count < busy; count++)
      await billing.get(["/v1/accounts", "/v1/domains", "/v1/plans", "/v1/accounts"][count % 4]);
    await Promise.all([
      monitor.get("/v1/server/status"),
      monitor.get("/v1/server/status"),
      staging.get("/v1/domains"),
    ]);
    if (hour % 4 === 0) await billing.domain();
    if (hour % 7 === 3) await billing.get("/v1/backups");
    if (hour === 15)
      await Promise.all([old.get("/v1/me"), old.get("/v1/me"), billing.post("/v1/domains", {})]);
  }
  await server.sql("update api_keys set created_at = created_at - interval '12 days'");
}
