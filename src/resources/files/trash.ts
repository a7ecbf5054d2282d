import type { Handlers } from "../../core/tenancy/handlers.js";
import { pageOf } from "../../core/tenancy/paging.js";
import { createHomeAccess, type HomeParts } from "./access.js";
import { absolutePath } from "./paths.js";
import { formatSize, showEntry, showTrashed } from "./views.js";

type TrashRpc = Extract<keyof Handlers<"FileService">, "deleteFiles" | `${string}Trash${string}`>;

export function trashHandlers(parts: HomeParts): Pick<Handlers<"FileService">, TrashRpc> {
  const { read, write } = createHomeAccess(parts);
  return {
    deleteFiles: ({ user_id, paths, permanent }, tenant) =>
      write(tenant, user_id, async ({ owner, home, inside, now, did }) => {
        const wanted = paths.map((path) => inside(path, "paths"));
        const trashed = permanent ? [] : await home.moveToTrash(wanted, now);
        const gone = permanent ? await home.removeForGood(wanted) : trashed.map(({ path }) => path);
        for (const path of gone) did(permanent ? "deleted" : "trashed", path);
        return {
          paths: gone.map((path) => absolutePath(owner, path)),
          trashed: trashed.map((item) => showTrashed(owner, item)),
        };
      }),

    async listTrash(request, tenant) {
      const { owner, home } = await read(tenant, request.user_id);
      return pageOf(
        (await tenant.inTurn("files", () => home.listTrash())).map((item) => showTrashed(owner, item)),
        request,
      );
    },

    restoreTrashItem: ({ user_id, id }, tenant) =>
      write(tenant, user_id, async ({ owner, home, did }) => {
        const entry = await home.restoreFromTrash(id);
        did("restored", entry.path);
        return showEntry(owner, entry);
      }),

    emptyTrash: ({ user_id }, tenant) =>
      write(tenant, user_id, async ({ home, did }) => {
        const removed = await home.emptyTrash();
        if (removed > 0) did("trash_emptied", "");
        return { removed };
      }),

    async getTrashStats({ user_id }, tenant) {
      const { home } = await read(tenant, user_id);
      const items = await tenant.inTurn("files", () => home.listTrash());
      // The tenant's programs can write any size in a note.
      const size = Math.min(
        items.reduce((sum, item) => sum + item.size, 0),
        Number.MAX_SAFE_INTEGER,
      );
      return { count: items.length, size, size_formatted: formatSize(size) };
    },

    deleteTrashItem: ({ user_id, id }, tenant) =>
      write(tenant, user_id, async ({ owner, home, did }) => {
        const item = await home.removeFromTrash(id);
        did("purged", item.path);
        return showTrashed(owner, item);
      }),
  };
}
