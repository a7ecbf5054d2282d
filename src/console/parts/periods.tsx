import { type Timestamp, timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { VNode } from "preact";
import { DAY, floorTo, HOUR, MINUTE } from "../../support/time.js";
import { type Choice, Field, Select } from "./form.js";

export const PERIODS: readonly Choice[] = [
  [HOUR, "Last hour"],
  [DAY, "Last 24 hours"],
  [7 * DAY, "Last 7 days"],
  [30 * DAY, "Last 30 days"],
];

/** From a whole minute, which the server's roll-ups cover without reading the logs. */
export const lastPeriod = (length: number): { from: Timestamp } => ({
  from: timestampFromMs(floorTo(Date.now() - length, MINUTE)),
});

/** A length of 0 is all that is retained. */
export const retainedPeriod = (length: number): { from?: Timestamp } => (length ? lastPeriod(length) : {});

export function PeriodFilter({ onChange }: { onChange(length: number): void }): VNode {
  return (
    <Field label="Period">
      <Select choices={[[0, "All retained"], ...PERIODS]} onChange={(value) => onChange(Number(value))} />
    </Field>
  );
}
