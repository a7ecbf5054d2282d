import { sql } from "kysely";
import { ApiError, invalidField, quote } from "../../contract/api-error.js";
import { cleanEmailAddress } from "../../contract/names.js";
import type { TurnTaker } from "../../core/fairness/lanes.js";
import type { Reader } from "../../core/tenancy/reader.js";
import { cryptPassword } from "../logins/crypt-password.js";
import { forwarders } from "./store.js";

const MAX_DESTINATIONS = 50;
/** What Dovecot takes in a login, less the leading hyphen that Postfix refuses. */
const MAILBOX = /^\w[\w.-]*@/;
const SOURCE = /^\w[\w.+-]*@/;
/** A mail server may read these as an option, a command, a file or a route through another host. */
const NOT_AN_ADDRESS = /^[-|/]|[%!]/;
/** Dovecot refuses a login with these before it looks at the hash. */
const NOT_IN_PASSWORDS = ["\t", "\r", "\n", "\u0001"];

export function hashMailboxPassword(taker: TurnTaker, password: string, field: string): Promise<string> {
  if (NOT_IN_PASSWORDS.some((character) => password.includes(character))) {
    throw invalidField(field, "must have no tab, line break or U+0001, which the mail server refuses");
  }
  return cryptPassword(taker, password, field);
}

/** The whole address, from itself or from the part before its @. */
function addressAt(domain: string, text: string, field: string): string {
  const address = cleanEmailAddress(text.includes("@") ? text : `${text}@${domain}`);
  if (!address) {
    const expected = `a name of up to 64 characters such as ana, or an address such as ana@${domain}`;
    throw invalidField(field, `must be ${expected}, not ${quote(text)}`);
  }
  if (!address.endsWith(`@${domain}`)) throw invalidField(field, `must be at ${domain}, not ${quote(text)}`);
  return address;
}

function mailboxAt(domain: string, text: string, field: string): string {
  const address = addressAt(domain, text, field);
  if (MAILBOX.test(address)) return address;
  throw invalidField(
    field,
    address.includes("+")
      ? "must have no +, which marks a tag on another mailbox's address"
      : "must have only letters, digits, dots, underscores and inner hyphens before the @",
  );
}

/** The address that a request gives in either field, or in both; undefined if in neither. */
export function mailboxAddress(
  domain: string,
  given: { username: string; email: string },
): string | undefined {
  const [byName, byEmail] = (["username", "email"] as const).map((field) =>
    given[field] ? mailboxAt(domain, given[field], field) : undefined,
  );
  if (byName && byEmail && byName !== byEmail)
    throw invalidField("email", "and username name different mailboxes");
  return byName ?? byEmail;
}

export function newMailboxAddress(domain: string, given: { username: string; email: string }): string {
  const address = mailboxAddress(domain, given);
  if (!address) throw invalidField("username", "(or email) is required");
  return address;
}

export function sourceAddress(domain: string, text: string): string {
  if (/^(\*$|\*?@)/.test(text)) throw invalidField("source", "must be one address: there is no catch-all");
  const address = addressAt(domain, text, "source");
  if (SOURCE.test(address)) return address;
  throw invalidField(
    "source",
    "must have only letters, digits, dots, underscores, + and inner hyphens before the @",
  );
}

function destinationAddress(text: string, field: string): string {
  const address = cleanEmailAddress(text);
  if (!address)
    throw invalidField(
      field,
      `must be an e-mail address, or several with commas between them, not ${quote(text)}`,
    );
  if (NOT_AN_ADDRESS.test(address))
    throw invalidField(field, "must not start with -, | or /, or contain % or !");
  return address;
}

const destinationsIn = (list: string, field: string): string[] =>
  list.split(/[,;\n]/).flatMap((text) => (text.trim() ? destinationAddress(text.trim(), field) : []));

export function readDestinations(given: { destination: string; destination_emails: readonly string[] }): {
  destination: string;
  other_destinations: string[];
} {
  const addresses = [
    ...destinationsIn(given.destination, "destination"),
    ...destinationsIn(given.destination_emails.join(), "destination_emails"),
  ];
  const [destination, ...other_destinations] = new Set(addresses);
  if (!destination) throw invalidField("destination", "(or destination_emails) is required");
  if (other_destinations.length >= MAX_DESTINATIONS)
    throw invalidField("destination", `must have ${MAX_DESTINATIONS} addresses at most`);
  return { destination, other_destinations };
}

/**
 * Refuses a destination that the source already has, or whose mail comes back to it. Mail for "ana+tag"
 * follows the forwarders of "ana" too. Only the owner's are followed: an answer that depended on another
 * tenant's would reveal them. Exact only while `lockOwner` holds the owner.
 */
export async function assertDeliverable(
  reader: Reader,
  {
    user_id,
    source,
    destination,
    other_destinations = [],
  }: { user_id: string; source: string; destination: string; other_destinations?: string[] },
): Promise<void> {
  const destinations = [destination, ...other_destinations];
  const present = (await reader.all(forwarders, { source })).flatMap((each) => each.destination_emails);
  const repeated = destinations.find((address) => present.includes(address));
  if (repeated) throw new ApiError("ALREADY_EXISTS", `This source is already forwarded to ${repeated}`);

  const spellings = sql`(address, regexp_replace(address, '[+][^@]*', ''))`;
  // Unfiltered, as the reader has no recursion. The query names the owner and the environment.
  const { rows } = await sql`
    with recursive reached (address) as (
      select unnest(${destinations}::text[])
      union
      select unnest(destination || other_destinations) from reached join email_forwarders on source in ${spellings}
      where environment = ${reader.caller.environment} and user_id = ${user_id}
    )
    select from reached where ${source} in ${spellings} limit 1`.execute(reader.unfiltered);
  if (rows.length > 0) throw invalidField("destination", `leads back to ${source}, so mail would loop`);
}
