import type { DescEnum } from "@bufbuild/protobuf";
import { type Timestamp, timestampDate } from "@bufbuild/protobuf/wkt";

const NUMBER = new Intl.NumberFormat(undefined, { maximumFractionDigits: 1 });

export const formatNumber = (number: number | bigint): string => NUMBER.format(number);

export const formatMs = (ms: number): string => `${formatNumber(ms < 100 ? ms : Math.round(ms))} ms`;

export const counted = (count: number | bigint, noun: string): string =>
  `${formatNumber(count)} ${noun}${Number(count) === 1 ? "" : "s"}`;

export function formatTime(
  time: Timestamp | undefined,
  options: Intl.DateTimeFormatOptions = { dateStyle: "medium", timeStyle: "short" },
): string {
  return time ? timestampDate(time).toLocaleString(undefined, options) : "Never";
}

export const formatDate = (time: Timestamp | undefined): string => formatTime(time, { dateStyle: "medium" });

export const formatMoment = (time: Timestamp | undefined): string =>
  formatTime(time, { dateStyle: "medium", timeStyle: "medium" });

/** "read_only" becomes "Read only". */
export function titleCase(name: string): string {
  return name.charAt(0).toUpperCase() + name.slice(1).toLowerCase().replaceAll("_", " ");
}

export const labelOf = (schema: DescEnum, value: number): string =>
  titleCase(schema.value[value]?.localName ?? "");

export const formatFingerprint = (hex: string): string => hex.toUpperCase().replace(/..(?!$)/g, "$&:");

/** In single quotes, inside which no shell expands anything. */
export const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
