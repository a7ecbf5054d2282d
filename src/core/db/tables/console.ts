import type { Generated } from "kysely";

interface ConsoleSessions {
  token_hash: Buffer;
  user_id: string;
  code_entered_at: Date | null;
  last_seen_at: Date;
  created_at: Date;
}

interface ConsoleLinks {
  token_hash: Buffer;
  purpose: "sign-on" | "password" | "pair";
  user_id: string;
  key_id: string | null;
  scopes: string[];
  expires_at: Date;
}

interface Authenticators {
  id: string;
  secret_sealed: Buffer;
  confirmed: Generated<boolean>;
  high_security: Generated<boolean>;
  last_step: Generated<number>;
  recovery_hashes: Generated<string[]>;
}

export interface ConsoleTables {
  console_sessions: ConsoleSessions;
  console_links: ConsoleLinks;
  authenticators: Authenticators;
  guesses: { subject: string; count: number; window_ends_at: Date };
}
