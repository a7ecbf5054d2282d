import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";
import { expect, onTestFinished } from "vitest";

export const PATIENTLY = { timeout: 60_000, interval: 150 };

/** Each sample's value, by its name and labels as they are printed. */
export async function scrape(port) {
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  return Object.fromEntries(
    [...text.matchAll(/^([^#\n].*) (\S+)$/gm)].map(([, name, value]) => [name, +value]),
  );
}

/** The most memory that the process has ever held, in MiB. */
export const peakMemory = (pid) =>
  /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024;

/** Calls `work` again and again, until the function that it returns is awaited. */
export function keepDoing(work, pause = 0) {
  let going = true;
  const loop = (async () => {
    while (going) await work().then(() => sleep(pause));
  })();
  loop.catch(() => {});
  const stop = () => {
    going = false;
    return loop;
  };
  onTestFinished(() => stop().catch(() => {}));
  return stop;
}

export async function connectTo({ url, ca }) {
  const socket = tls.connect({ host: "127.0.0.1", port: new URL(url).port, ca }).on("error", () => {});
  onTestFinished(() => socket.destroy());
  await once(socket, "secureConnect");
  return socket;
}

export const rawRequest = (method, path, headers) =>
  `${method} ${path} HTTP/1.1\r\nhost: localhost\r\n${Object.entries(headers)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join("")}\r\n`;

/** Sends `total` requests, a multiple of 500, in pipelines. Returns how many got each status. */
export async function flood(target, total, nextRequest) {
  const statuses = {};
  async function sender() {
    const socket = await connectTo(target);
    const chunks = socket.setEncoding("latin1")[Symbol.asyncIterator]();
    let rest = "";
    for (let sent = 0; sent < total / 5; sent += 100) {
      socket.write(Array.from({ length: 100 }, nextRequest).join(""));
      for (let answered = 0; answered < 100; ) {
        const { value, done } = await chunks.next();
        expect(done, "the server has closed the connection").toBe(false);
        const text = rest + value;
        for (const [, status] of text.matchAll(/HTTP\/1\.1 (\d{3})/g)) {
          statuses[status] = (statuses[status] ?? 0) + 1;
          answered++;
        }
        rest = text.slice(-11);
      }
    }
    socket.destroy();
  }
  await Promise.all(Array.from({ length: 5 }, sender));
  return statuses;
}

/** A relay to a database, whose connections can be made to fail as a network's do: with no word to either end. */
export async function relayTo(databaseUrl) {
  const { hostname, port } = new URL(databaseUrl);
  const links = new Set();
  const relay = {
    /** Gets what a client sends, with the link, once it has been passed on. */
    onSend: () => {},
    cutAll: () => links.forEach((link) => void link.cut()),
  };
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const upstream = connect(port, hostname);
    let isCut = false;
    const link = { client, upstream, cut: () => (isCut = true) };
    links.add(link);
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.on("data", (chunk) => isCut || to.write(chunk)).on("error", () => {});
      from.on("end", () => isCut || to.end()).on("close", () => isCut || to.destroySoon());
    }
    client.on("data", (chunk) => isCut || relay.onSend(chunk.toString("latin1"), link));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.close();
    for (const { client, upstream } of links) for (const socket of [client, upstream]) socket.destroy();
  });
  relay.url = Object.assign(new URL(databaseUrl), { port: server.address().port }).href;
  return relay;
}
