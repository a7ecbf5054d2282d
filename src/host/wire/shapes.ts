import { cleanDomainName } from "../../contract/names.js";

/** Returns the value if it has the shape, and else throws what is wrong at `where`. It never quotes the value. */
export type Shape<Value> = (value: unknown, where: string) => Value;
export type ValueOf<S> = S extends Shape<infer Value> ? Value : never;

export function satisfying<Value>(expects: string, test: (value: unknown) => boolean): Shape<Value> {
  return (value, where) => {
    if (test(value)) return value as Value;
    throw new Error(`${where} must be ${expects}`);
  };
}

/** Text on one line. The pattern must match all of it. */
export function text(expects: string, pattern: RegExp): Shape<string> {
  const whole = new RegExp(`^(?:${pattern.source})$`, "u");
  return satisfying(
    expects,
    (value) => typeof value === "string" && !/[\p{Cc}\p{Cs}]/u.test(value) && whole.test(value),
  );
}

export const integer = (min: number, max: number): Shape<number> =>
  satisfying(
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  );

export const boolean: Shape<boolean> = satisfying("true or false", (value) => typeof value === "boolean");

export const oneOf = <const Value>(...values: readonly Value[]): Shape<Value> =>
  satisfying(`one of ${values.join(", ")}`, (value) => values.includes(value as Value));

export const optional =
  <Value>(shape: Shape<Value>): Shape<Value | undefined> =>
  (value, where) =>
    value === undefined ? undefined : shape(value, where);

export const listOf =
  <Value>(shape: Shape<Value>): Shape<readonly Value[]> =>
  (value, where) =>
    satisfying<unknown[]>("a list", Array.isArray)(value, where).map((each, index) =>
      shape(each, `${where}[${index}]`),
    );

const anObject = satisfying<Record<string, unknown>>(
  "an object",
  (value) => typeof value === "object" && value !== null && !Array.isArray(value),
);

/** An object with these fields and no others. */
export function record<Fields extends Record<string, Shape<unknown>>>(
  fields: Fields,
): Shape<{ readonly [Name in keyof Fields]: ValueOf<Fields[Name]> }> {
  return (value, where) => {
    const given = anObject(value, where);
    if (Object.keys(given).some((name) => !Object.hasOwn(fields, name)))
      throw new Error(`${where} must have no fields but ${Object.keys(fields).join(", ")}`);
    const read = Object.entries(fields).map(([name, shape]) => [
      name,
      shape(given[name], `${where}.${name}`),
    ]);
    return Object.fromEntries(read);
  };
}

export const uuid = text("a UUID", /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/);

/** A host name of two labels at least. */
export const domainName: Shape<string> = satisfying(
  "a domain name",
  (value) => typeof value === "string" && cleanDomainName(value) === value,
);

export const account = record({ id: uuid, username: text("a username", /[a-z0-9][a-z0-9._-]{0,31}/) });
export type Account = ValueOf<typeof account>;
