import { pino } from "pino";
import { afterAll } from "vitest";
import { startAccess } from "../../src/access/access.js";
import { openExisting } from "../../src/app/installation.js";
import { readSettings } from "../../src/app/settings.js";
import { TIMEOUTS } from "../../src/contract/limits.js";
import { wireCore } from "../../src/core/module.js";
import { describeAddress } from "../../src/gateway/listener/address.js";
import { bind } from "../../src/gateway/listener/listener.js";
import { createLifecycle } from "../../src/support/lifecycle.js";

/** For a gateway with no module. `installed` is a whole server, which makes the database and the keys, and then gives way. */
export function useBareGateway(installed, logger = pino({ level: "silent" })) {
  const lifecycle = createLifecycle(logger);
  afterAll(() => lifecycle.stop());

  return {
    /** Resolves to all that a gateway needs but its endpoints, its handlers and its address. */
    async takeOver() {
      await installed.stop();
      const { dataDir, databaseUrl } = installed;
      const given = { settings: readSettings({ dataDir, databaseUrl }, {}), logger, lifecycle };
      const core = wireCore({ ...given, ...(await openExisting(given)), modules: [], clock: Date.now });
      return { ...core, ...(await startAccess(core)), timeouts: TIMEOUTS };
    },
    async listen({ settings }) {
      const listener = await bind("127.0.0.1", 0, TIMEOUTS);
      lifecycle.onStop(listener.close);
      const url = `http://127.0.0.1:${listener.port}`;
      return { listener, url, address: describeAddress(url, undefined, settings) };
    },
  };
}
