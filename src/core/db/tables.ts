/** Every table, by its name. The code that owns a table adds it here, with `declare module`. */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be added to.
export interface Tables {}
