import fc from "fast-check";

const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

/** A crontab field's text, with the values that it stands for. */
function field(min, max, names = []) {
  const value = fc
    .tuple(fc.integer({ min, max }), fc.boolean())
    .map(([number, byName]) => ({ number, text: (byName && names[number - min]) || String(number) }));
  const span = fc.oneof(
    fc.constant({ text: "*", values: range(min, max) }),
    fc.tuple(value, value).map((ends) => {
      const [from, to] = ends.sort((a, b) => a.number - b.number);
      return { text: `${from.text}-${to.text}`, values: range(from.number, to.number) };
    }),
  );
  const entry = fc.oneof(
    value.map(({ number, text }) => ({ text, values: [number] })),
    span,
    fc.tuple(span, fc.integer({ min: 1, max: max - min + 1 })).map(([{ text, values }, step]) => ({
      text: `${text}/${step}`,
      values: values.filter((_, index) => index % step === 0),
    })),
  );
  return fc.array(entry, { minLength: 1, maxLength: 2 }).map((entries) => ({
    text: entries.map(({ text }) => text).join(),
    values: entries.flatMap(({ values }) => values).sort((a, b) => a - b),
  }));
}

/** Any schedule in the grammar that the API accepts. */
export const anySchedule = fc.record({
  minute: field(0, 59),
  hour: field(0, 23),
  day_of_month: field(1, 31),
  month: field(1, 12, "jan feb mar apr may jun jul aug sep oct nov dec".split(" ")),
  day_of_week: field(0, 7, "sun mon tue wed thu fri sat".split(" ")),
});

export const textsOf = (schedule) =>
  Object.fromEntries(Object.entries(schedule).map(([name, { text }]) => [name, text]));
