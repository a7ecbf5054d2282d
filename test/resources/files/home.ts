import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export const MIB = 1024 * 1024;

/** A new account's file calls, made with the root key, and its home as the account's own programs see it. */
export async function newHome(server, plan) {
  const api = server.root;
  const owner = await api.account(plan && { plan_id: (await api.plan(plan)).id });
  const root = join(server.dataDir, "homes/live", owner.id);
  const send = (method) => (route, body, options) =>
    api.request(method, `/v1/files${route}`, { user_id: owner.id, ...body }, options);
  const home = {
    owner,
    path: `/home/${owner.username}`,
    real: (path = "") => join(root, path),
    get: (route, query) =>
      api.get(`/v1/files${route}?${new URLSearchParams({ user_id: owner.id, ...query })}`),
    post: send("POST"),
    patch: send("PATCH"),
    delete: (body, options) => send("DELETE")("", body, options),
    put: (path, content) => send("PUT")("/content", { path, content }),
    usage: async () => (await api.get(`/v1/accounts/${owner.id}/disk-usage`)).data,
    plant(files) {
      for (const [path, content] of Object.entries(files)) {
        mkdirSync(dirname(join(root, path)), { recursive: true });
        writeFileSync(join(root, path), content);
      }
    },
    /** All that is on disk, less the server's own empty folders: "/" for a folder, "-> x" for a link. */
    tree: (path = "") => treeOf(join(root, path)),
  };
  return home;
}

export function treeOf(folder, prefix = "") {
  const tree = {};
  for (const name of readdirSync(folder)) {
    const [real, path] = [join(folder, name), prefix + name];
    const stats = lstatSync(real);
    if (stats.isSymbolicLink()) tree[path] = `-> ${readlinkSync(real)}`;
    else if (stats.isFile()) tree[path] = readFileSync(real, "utf8");
    else if (stats.isDirectory()) {
      if (!/^\.panelgate(\/[^/]+)?$/.test(path)) tree[path] = "/";
      Object.assign(tree, treeOf(real, `${path}/`));
    }
  }
  return tree;
}

export const raw = (text) => Buffer.from(text, "latin1");
export const utf8 = (text) => Buffer.from(text).toString("latin1");

/** With a character for each byte of a name. */
export function rawTreeOf(folder, prefix = "") {
  const pairs = readdirSync(raw(folder), "latin1").flatMap((name) => {
    const real = raw(`${folder}/${name}`);
    const stats = lstatSync(real);
    if (stats.isSymbolicLink()) return [[prefix + name, `-> ${readlinkSync(real, "latin1")}`]];
    if (stats.isFile()) return [[prefix + name, readFileSync(real, "utf8")]];
    return [[prefix + name, "/"], ...Object.entries(rawTreeOf(`${folder}/${name}`, `${prefix}${name}/`))];
  });
  return Object.fromEntries(pairs);
}
