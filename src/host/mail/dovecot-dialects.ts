// Debian 12 has Dovecot 2.3, and Debian 13 has 2.4, which renamed most settings and reads none of the old ones.
import { FOLDER_ESCAPE } from "../../resources/email/mail-server.js";
import type { DatabaseReader } from "../back-end/back-end.js";
import { keywordsOf } from "../back-end/database-reader.js";
import type { MailPlaces } from "./places.js";

/** In a mailbox's folder. Dovecot writes the mailbox's size there, since its role may not write a table. */
export const USAGE_FILE = "usage";

export interface Dialect {
  /** The start of the main file: the settings that the versions spell differently. */
  settings(places: MailPlaces): string;
  /** `sql.conf`, which only root reads. */
  database(places: MailPlaces, reader: DatabaseReader): string;
  certificate(chain: string, key: string): string;
  /** The agent's file of certificates by name. */
  readonly namesFile: string;
}

const QUOTA_REPLIES = `quota_status_success = DUNNO
quota_status_nouser = DUNNO
quota_status_overquota = 552 5.2.2 The mailbox is full
quota_status_toolarge = 552 5.2.3 The message is larger than the mailbox`;

const passwordQuery = (user: string): string =>
  `select email as user, password_hash as password from logins where email = '${user}'`;
const userQuery = (store: string, user: string, quota: string): string =>
  `select id, '${store}/' || id as home, ${quota} from mailboxes where email = '${user}'`;
const LIST_QUERY = "select email as user from mailboxes";

const before24: Dialect = {
  settings: ({ dovecot, replies }) => `passdb {
  driver = sql
  args = ${dovecot}/sql.conf
}
userdb {
  driver = sql
  args = ${dovecot}/sql.conf
}
mail_location = maildir:~/Maildir
mail_plugins = quota quota_clone listescape
protocol imap {
  mail_plugins = $mail_plugins imap_quota
}
protocol lmtp {
  mail_plugins = $mail_plugins sieve
}
plugin {
  listescape_char = "${FOLDER_ESCAPE}"
  sieve = file:${replies}/%{userdb:id}.sieve;bindir=~/sieve
  quota = count:Mailbox
  quota_vsizes = yes
  quota_grace = 0
  quota_clone_dict = file:%h/${USAGE_FILE}
${QUOTA_REPLIES.replace(/^/gm, "  ")}
}`,
  database: ({ store }, { host, port, database, user, password, parameters }) => `driver = pgsql
connect = ${keywordsOf({ host, port, dbname: database, user, password, ...parameters })}
default_pass_scheme = CRYPT
password_query = ${passwordQuery("%u")}
user_query = ${userQuery(store, "%u", "'*:storage=' || quota_mb || 'M' as quota_rule")}
iterate_query = ${LIST_QUERY}
`,
  certificate: (chain, key) => `ssl_cert = <${chain}\nssl_key = <${key}`,
  namesFile: "dovecot-2.3.conf",
};

const since24: Dialect = {
  settings: ({ dovecot, replies }) => `dovecot_config_version = 2.4.1
dovecot_storage_version = 2.4.1
!include ${dovecot}/sql.conf
mail_driver = maildir
mail_path = %{home}/Maildir
mailbox_list_storage_escape_char = "${FOLDER_ESCAPE}"
mail_plugins = quota quota_clone
protocol imap {
  mail_plugins {
    imap_quota = yes
  }
}
protocol lmtp {
  mail_plugins {
    sieve = yes
  }
}
sieve_script reply {
  path = ${replies}/%{userdb:id}.sieve
  bin_path = %{home}/sieve
}
quota Mailbox {
}
quota_storage_grace = 0
quota_clone {
  dict file {
    path = %{home}/${USAGE_FILE}
  }
}
${QUOTA_REPLIES}`,
  database({ store }, { host, port, database, user, password, parameters }) {
    const quoted = (value: string): string => `"${value.replace(/["\\]/g, "\\$&")}"`;
    const keywords = Object.entries({ port, dbname: database, user, password, ...parameters });
    const quota = "case quota_mb when 0 then 'unlimited' else quota_mb || 'M' end as quota_storage_size";
    return `sql_driver = pgsql
pgsql panelgate {
  host = ${quoted(host)}
  parameters {
${keywords.map(([name, value]) => `    ${name} = ${quoted(value)}`).join("\n")}
  }
}
passdb sql {
  default_password_scheme = CRYPT
  query = ${passwordQuery("%{user}")}
}
userdb sql {
  query = ${userQuery(store, "%{user}", quota)}
  iterate_query = ${LIST_QUERY}
}
`;
  },
  certificate: (chain, key) => `ssl_server_cert_file = ${chain}\nssl_server_key_file = ${key}`,
  namesFile: "dovecot-2.4.conf",
};

export const DIALECTS = { before24, since24 };
