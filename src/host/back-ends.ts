import type { BackEnd } from "./back-end/back-end.js";

/** Each back end, by its name in `--back-ends`. Every command reads this, so the code is loaded on demand. */
export const BACK_ENDS: Readonly<Record<string, () => Promise<BackEnd>>> = {
  web: async () => (await import("./web/index.js")).web,
  dns: async () => (await import("./dns/index.js")).dns,
  mail: async () => (await import("./mail/index.js")).mail,
  cron: async () => (await import("./cron/index.js")).cron,
  ftp: async () => (await import("./ftp/index.js")).ftp,
  mariadb: async () => (await import("./mariadb/index.js")).mariadb,
};

export type NamedBackEnd = BackEnd & { readonly name: string };

/** In the registry's order, each once. */
export function loadBackEnds(names: readonly string[] = Object.keys(BACK_ENDS)): Promise<NamedBackEnd[]> {
  const wanted = Object.entries(BACK_ENDS).filter(([name]) => names.includes(name));
  return Promise.all(wanted.map(async ([name, load]) => ({ ...(await load()), name })));
}
