/** Passwords that the API takes, and that a daemon might read otherwise. */
export const PASSWORDS = {
  Unicode: "pässwörd 密码 🔑",
  "a decomposed accent": "cafe\u0301 au lait",
  punctuation: `'"\\ $7$ %u %s {PLAIN} ;-- \``,
  "spaces around it": "  two  spaces ",
  "control characters": "\u0002\u001b[0m control \u007f",
  "511 bytes": `${"é".repeat(255)}a`,
};
