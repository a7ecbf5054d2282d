import type { Generated } from "kysely";

export interface MailDnsTables {
  mail_routes: { domain_id: string; problem: string; checked_at: Generated<Date> };
  mailbox_chores: { id: Generated<number>; mailbox_id: string; email: string };
}
