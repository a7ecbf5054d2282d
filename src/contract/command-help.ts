/** One command's help, as the console shows it. */
export interface CommandHelp {
  /** Empty for a command of one word. */
  readonly group: string;
  /** The least that must be typed. */
  readonly usage: string;
  readonly summary: string;
  readonly description: string;
  readonly options: readonly { readonly term: string; readonly description: string }[];
}
