import { call, millisecondsFor, withPanelgate } from "./processes.js";
import { printTable, under, withSpread } from "./statistics.js";

const RECORDS = 10_000;
const ROUNDS = 3;
const VALUES = ["A 192.0.2.7", "AAAA 2001:db8::7", 'TXT "v=spf1 -all"', "MX 10 mail", "CNAME www"];

const fileOf = (prefix: string): string =>
  Array.from({ length: RECORDS }, (_, index) => `${prefix}${index} ${VALUES[index % VALUES.length]}`).join(
    "\n",
  );

/** Importing 10,000 records, each with its audit row, and then replacing them all. */
export function zone(): Promise<void> {
  return withPanelgate(async (server) => {
    const times: Record<string, number[]> = { "into a new zone": [], "in place of 10,000 others": [] };
    for (let round = 0; round < ROUNDS; round++) {
      const domain = JSON.parse(
        await call(server, "POST", "/v1/domains", { name: `zone${round}.example` }),
      ).data;
      for (const [step, each] of Object.values(times).entries()) {
        const body = { content: fileOf(`s${step}-`), replace: step > 0 };
        each.push(
          await millisecondsFor(async () => {
            const { data } = JSON.parse(
              await call(server, "POST", `/v1/dns/zones/${domain.id}/import`, body),
            );
            if (data.added !== RECORDS) throw new Error(`Only ${data.added} were added`);
          }),
        );
      }
    }
    const rows = Object.entries(times).map(([name, each]) => [
      name,
      `${withSpread(each)} ms`,
      under(each, 5000),
    ]);
    printTable("Importing a zone file of 10,000 records", rows);
  });
}
