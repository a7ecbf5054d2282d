// A list has a time in each row, and the general ways to read and write one were a seventh of its cost.

const padded = (width: number): string[] =>
  Array.from({ length: 10 ** width }, (_, number) => String(number).padStart(width, "0"));
const [TWO, THREE] = [padded(2), padded(3)];
const YEAR_10000 = Date.UTC(10_000, 0);

/** As `toISOString`. */
export function writeIsoTime(time: Date): string {
  const ms = time.getTime();
  if (!(ms >= 0 && ms < YEAR_10000)) return time.toISOString();
  const ofDay = ms % 86_400_000;
  const seconds = Math.floor(ofDay / 1000);
  const minutes = Math.floor(seconds / 60);
  const day = `${time.getUTCFullYear()}-${TWO[time.getUTCMonth() + 1]}-${TWO[time.getUTCDate()]}`;
  return `${day}T${TWO[Math.floor(minutes / 60)]}:${TWO[minutes % 60]}:${TWO[seconds % 60]}.${THREE[ofDay % 1000]}Z`;
}

const POSTGRES_TIME = /^[1-9]\d{3}-\d\d-\d\d \d\d:\d\d:\d\d(?:\.\d+)?[+-]\d\d$/;

const digitAt = (text: string, index: number): number => text.charCodeAt(index) - 48;
const pairAt = (text: string, index: number): number => 10 * digitAt(text, index) + digitAt(text, index + 1);

/** Reads PostgreSQL's usual form, "2030-01-31 12:00:00.123456+01". Undefined for any other. */
export function readPostgresTime(text: string): Date | undefined {
  if (!POSTGRES_TIME.test(text)) return undefined;
  const zoneAt = text.length - 3;
  let ms = 0;
  for (let index = 20; index < 23; index++) ms = 10 * ms + (index < zoneAt ? digitAt(text, index) : 0);
  const hour = pairAt(text, 11) + (text[zoneAt] === "+" ? -1 : 1) * pairAt(text, zoneAt + 1);
  const year = 100 * pairAt(text, 0) + pairAt(text, 2);
  return new Date(
    Date.UTC(year, pairAt(text, 5) - 1, pairAt(text, 8), hour, pairAt(text, 14), pairAt(text, 17), ms),
  );
}
