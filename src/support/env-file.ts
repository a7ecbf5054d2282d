// Files of NAME=value lines, which a shell or systemd reads too. Node's parseEnv will not do: on Node 20 it loses
// the variable after an indented comment or a line of spaces, and it leaves a double-quoted value's escapes in.

const ASSIGNMENT = /^[ \t]*(?:export[ \t]+)?(\w+)[ \t]*=[ \t]*(?:'([^']*)'|"((?:[^"\\]|\\[\s\S])*)"|(.*))/gm;

/** Quotes only what needs it, and so that a shell, systemd and `parseEnvFile` all read it as text. */
export function shellWord(text: string): string {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  return text.includes("'") ? `"${text.replace(/["$`\\]/g, "\\$&")}"` : `'${text}'`;
}

/** Expands nothing, and passes over lines that assign nothing, as systemd does. */
export function parseEnvFile(text: string): Record<string, string> {
  return Object.fromEntries(
    [...text.matchAll(ASSIGNMENT)].map(([, name, single, double, bare = ""]) => [
      name,
      single ?? double?.replace(/\\(["$`\\])/g, "$1") ?? bare.replace(/(^|\s)#.*/, "").trim(),
    ]),
  );
}
