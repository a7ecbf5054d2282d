import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";

const SLOT = 10;

function tryListening(port) {
  const listener = createServer((socket) => socket.destroy()).listen(port, "127.0.0.1");
  return once(listener, "listening").then(
    () => listener.unref(),
    () => undefined,
  );
}

/**
 * A loopback port on which nothing listens, and which nothing else will take, nor the few after it. It is below
 * those that the kernel gives to connections, and a listener just before it keeps other test processes away.
 */
export async function reservePort() {
  for (let tries = 0; tries < 100; tries++) {
    const slot = randomInt(10_000 / SLOT, 30_000 / SLOT) * SLOT;
    const probe = (await tryListening(slot)) && (await tryListening(slot + 1));
    if (!probe) continue;
    await once(probe.close(), "close");
    return slot + 1;
  }
  throw new Error("No loopback port from 10000 to 30000 can be listened on");
}
