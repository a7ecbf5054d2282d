import type { BackEnd, NamedBackEnd } from "./back-end/back-end.js";
import type { BACK_END_NAMES } from "./machine/settings.js";

/** Each back end, by its name in `--back-ends`. Its code is loaded only where it is used. */
export const BACK_ENDS: Readonly<Record<(typeof BACK_END_NAMES)[number], () => Promise<BackEnd>>> = {
  web: async () => (await import("./web/index.js")).web,
  dns: async () => (await import("./dns/index.js")).dns,
  mail: async () => (await import("./mail/index.js")).mail,
  cron: async () => (await import("./cron/index.js")).cron,
  ftp: async () => (await import("./ftp/index.js")).ftp,
  mariadb: async () => (await import("./mariadb/index.js")).mariadb,
};

/** In the registry's order, each once. */
export function loadBackEnds(names: readonly string[] = Object.keys(BACK_ENDS)): Promise<NamedBackEnd[]> {
  const wanted = Object.entries(BACK_ENDS).filter(([name]) => names.includes(name));
  return Promise.all(wanted.map(async ([name, load]) => ({ ...(await load()), name })));
}
