import { once } from "node:events";
import { type ClientHttp2Session, connect } from "node:http2";
import { MIB } from "../contract/limits.js";
import { readTextFile } from "../support/private-file.js";
import { SECOND } from "../support/time.js";
import { CONNECT_TIMEOUT, explain, pinnedSocket } from "./http.js";
import type { Profile } from "./profile.js";
import { ignore } from "./proxy-caller.js";

/** Well before the server ends an idle connection, which it might do under a new call. */
const IDLE = 30 * SECOND;
/** What the server may send of one reply ahead of its reader. */
const WINDOW = MIB / 4;

async function open({ url, pin, caFile }: Profile): Promise<ClientHttp2Session> {
  const address = new URL(url);
  const socket = pin && address.protocol === "https:" && (await pinnedSocket(address, pin, ["h2"]));
  const session = connect(address, {
    ...(socket ? { createConnection: () => socket } : caFile && { ca: await readTextFile(caFile) }),
    settings: { initialWindowSize: WINDOW, enablePush: false },
    // In MB. Over it Node resets new streams, and the parts of uploads that wait for the server count.
    maxSessionMemory: 128,
  }).on("error", ignore);
  const fail = (reason: string) => (): void => session.destroy(new Error(reason));
  const timer = setTimeout(fail("it did not answer in HTTP/2 in time"), CONNECT_TIMEOUT);
  const closed = once(session, "close").then(() => Promise.reject(new Error("it does not speak HTTP/2")));
  try {
    await Promise.race([once(session, "remoteSettings"), closed]);
  } catch (error) {
    throw explain(error, url);
  } finally {
    clearTimeout(timer);
  }
  session.setLocalWindowSize(16 * WINDOW);
  // The streams that are open go on.
  session.setTimeout(IDLE, () => session.close());
  return session;
}

/** One HTTP/2 connection for all calls, made when one needs it and again when it has ended. */
export function connectionTo(profile: Profile): () => Promise<ClientHttp2Session> {
  let session: ClientHttp2Session | undefined;
  let opening: Promise<ClientHttp2Session> | undefined;
  return async () => {
    if (session && !session.closed && !session.destroyed) return session;
    opening ??= open(profile).finally(() => (opening = undefined));
    session = await opening;
    return session;
  };
}
