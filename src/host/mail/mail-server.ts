import { setTimeout as sleep } from "node:timers/promises";
import { ApiError } from "../../contract/api-error.js";
import type { Db } from "../../core/db/database.js";
import type { MailServer } from "../../resources/email/mail-server.js";
import { MINUTE, SECOND } from "../../support/time.js";
import type { Agent } from "../back-end/agent-client.js";
import { CHECK_DOVECOT, COUNT_QUEUE, dovecotIsAway, LIST_STORED, MERGE_MAIL, PACK_MAIL } from "./contract.js";

/** A mailbox comes back under its old id, for which a pass may still be about to erase the mail. */
async function awaitChores(db: Db, agent: Agent, id: string): Promise<void> {
  const chores = db.selectFrom("mailbox_chores").select("id").where("mailbox_id", "=", id);
  const deadline = performance.now() + 2 * MINUTE;
  while (await chores.executeTakeFirst()) {
    await agent.call(CHECK_DOVECOT, {}).catch(dovecotIsAway);
    if (performance.now() > deadline)
      throw new ApiError("UNAVAILABLE", "The mailbox's earlier sessions have not been ended yet");
    await sleep(SECOND / 2);
  }
}

export const mailServerOf = (db: Db, agent: Agent): MailServer => ({
  countQueue: () => agent.call(COUNT_QUEUE, {}),
  listHeld: (ids) => agent.call(LIST_STORED, ids),
  pack: (id) => agent.stream(PACK_MAIL, { id }),
  async merge({ id, email }, tar) {
    await awaitChores(db, agent, id);
    await agent.call(MERGE_MAIL, { id, email }, tar);
  },
});
