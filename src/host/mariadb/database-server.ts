import type { DatabaseServer } from "../../resources/databases/database-server.js";
import type { Agent } from "../back-end/agent-client.js";
import { DUMP_DATABASE, END_RESTORE, IMPORT_DUMP, LIST_CLAIMS } from "./contract.js";

export const databaseServerOf = (agent: Agent): DatabaseServer => ({
  listHeld: () => agent.call(LIST_CLAIMS, {}),
  dump: (id) => agent.stream(DUMP_DATABASE, { id }),
  load: (restore_id, database, dump) => agent.call(IMPORT_DUMP, { restore_id, database }, dump),
  endRestore: (restore_id, keep) => agent.call(END_RESTORE, { restore_id, keep }),
});
