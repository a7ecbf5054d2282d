import type { Credentials } from "../src/signing/signature.js";
import { addKeys, bindKeys, settle } from "./database.js";
import { type Contender, compare } from "./load/turns.js";
import { wrk } from "./load/wrk.js";
import { classicHeaders, type Panelgate, residentMegabytes, withPanelgate } from "./processes.js";
import { under } from "./statistics.js";

const PATH = "/v1/me";

/** The keys call in rotation, so that no cache or batch gains from a key that repeats. */
function rotating(name: string, server: Panelgate, keys: readonly Credentials[], seconds: number): Contender {
  const requestBy = (key: Credentials) =>
    ({ http: "1.1", path: PATH, headers: classicHeaders(key, "GET", PATH) }) as const;
  return { name, server, load: () => wrk(server.url, keys.map(requestBy), seconds) };
}

/** 100,000 keys with 10,000 in use, beside an installation with one. A turn is long enough to hold a roll-up. */
export function keys(): Promise<void> {
  return withPanelgate((small) =>
    withPanelgate(async (large) => {
      const all = await addKeys(large, 100_000, "enterprise");
      const inUse = all.filter((_, index) => index % 10 === 0);
      const boundKeys = all.filter((_, index) => index % 10 === 1);
      await bindKeys(large, boundKeys);
      await settle(large);
      const one = rotating("one key", small, [small], 8);
      const many = rotating("10,000 keys", large, inUse, 8);
      await compare(`GET ${PATH}, with 100,000 keys`, [one, many], [[many, one, 0.85]]);
      const peak = residentMegabytes(large.pid, "VmHWM");
      console.log(`  peak memory: ${peak.toFixed(0)} MB, ${under([peak], 300)}`);
      const bound = rotating("10,000 bound keys", large, boundKeys, 8);
      await compare(`GET ${PATH}, with 100,000 keys`, [one, bound], [[bound, one, 0.85]]);
    }),
  );
}

/** What the minute and hour windows cost. It takes 1,000 business keys to be allowed the server's full speed. */
export function windows(): Promise<void> {
  return withPanelgate(async (server) => {
    const unlimited = rotating("enterprise", server, await addKeys(server, 1000, "enterprise"), 1);
    const limited = rotating("business", server, await addKeys(server, 1000, "business"), 1);
    await compare(`GET ${PATH}, by 1,000 keys of a tier`, [unlimited, limited], [[limited, unlimited]]);
  });
}
