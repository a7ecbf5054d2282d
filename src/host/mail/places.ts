import { hostname } from "node:os";
import type { Host } from "../machine/layout.js";

export const MAIL_PORTS = { smtp: 25, submission: 587, submissions: 465, imap: 143, imaps: 993 };

/** Owns all stored mail, which is therefore out of reach of the accounts' own users. Every Debian has it. */
export const MAIL_USER = "mail";

/** No mailbox can have this address. Asking a daemon about it shows whether it reads the database. */
export const PROBE_ADDRESS = "probe@panelgate.invalid";
export const PROBE_REPLY = "550 5.1.1 The database answers";

/** How Postfix tells OpenDKIM where a message came in. They must read as addresses. */
export const ORIGINS = { login: "login@panelgate.invalid", program: "program@panelgate.invalid" };
/** Postfix puts it first in a program's message. OpenDKIM is not shown the Received line that says the same. */
export const UID_HEADER = "X-Sender-Uid";

/** In the folder `signer`, beside the keys. */
export const SENDERS_FILE = "senders";
export const REFUSAL_KEY = "refusal";
/** In the folder `certificates`. */
export const SNI_TABLE = "postfix";

export interface MailPlaces {
  readonly name: string;
  readonly certificate: string;
  readonly key: string;
  /** Our own configuration folders. Debian's are left as they are. */
  readonly postfix: string;
  readonly dovecot: string;
  readonly opendkim: string;
  /** The agent fills these three from the database. */
  readonly signer: string;
  readonly replies: string;
  readonly certificates: string;
  /** OpenDKIM's socket, and its counts of this hour's recipients. */
  readonly milter: string;
  readonly sent: string;
  /** Dovecot's, with those that Postfix uses. */
  readonly sockets: string;
  /** Debian's own, so that sendmail and PHP's mail() reach our Postfix. */
  readonly queue: string;
  /** Holds a folder for each mailbox, named by its id, so that a reused address starts empty. */
  readonly store: string;
}

export function mailPlaces({ settings, path }: Host): MailPlaces {
  const state = (name: string): string => path("/var/lib/panelgate-mail", name);
  return {
    name: settings.mailHostname ?? hostname().toLowerCase(),
    certificate: settings.mailCert ?? path("/etc/ssl/certs/ssl-cert-snakeoil.pem"),
    key: settings.mailKey ?? settings.mailCert ?? path("/etc/ssl/private/ssl-cert-snakeoil.key"),
    postfix: path("/etc/panelgate/postfix"),
    dovecot: path("/etc/panelgate/dovecot"),
    opendkim: path("/etc/panelgate/opendkim"),
    signer: state("signer"),
    replies: state("replies"),
    certificates: state("certificates"),
    milter: state("milter/socket"),
    sent: state("sent"),
    sockets: path("/run/dovecot"),
    queue: path("/var/spool/postfix"),
    store: path("/srv/panelgate-mail"),
  };
}
