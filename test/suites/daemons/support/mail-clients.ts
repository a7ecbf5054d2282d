// Just enough SMTP and IMAP to use the host's daemons, all on loopback.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";
import { connect as connectTls } from "node:tls";
import { mailPlaces } from "../../../../src/host/mail/places.js";

let connections = 0;

/** Each comes from another address: Dovecot trusts its own, and slows down one that got a password wrong. */
function dial(port) {
  const localAddress = `127.0.${1 + (++connections >> 7)}.${1 + (connections % 128)}`;
  return connect({ host: "127.0.0.1", port, localAddress });
}

function secure(host, socket) {
  const ca = readFileSync(mailPlaces(host.layout).certificate);
  return connectTls({ socket, ca, servername: "localhost" });
}

/** `say` sends a line, if any, and resolves to the lines up to one that matches `last`. */
function talk(socket, last) {
  const lines = createInterface({ input: socket, crlfDelay: Number.POSITIVE_INFINITY })[
    Symbol.asyncIterator
  ]();
  return async (command) => {
    if (command !== undefined) socket.write(`${command}\r\n`);
    const reply = [];
    do {
      const { value, done } = await lines.next();
      if (done) throw new Error(`The daemon hung up after: ${reply.join("\n")}`);
      reply.push(value);
    } while (!last.test(reply.at(-1)));
    return reply.join("\n");
  };
}

export const plain = (user, password) => Buffer.from(`\0${user}\0${password}`).toString("base64");

/** A greeted session on the port with this name. The submission ports get TLS unless `tls` is false. */
export async function smtp(host, port = "smtp", { tls = port !== "smtp" } = {}) {
  let socket = dial(host.ports[port]);
  if (port === "submissions") socket = secure(host, socket);
  let say = talk(socket, /^\d{3} /);
  await say();
  let features = await say("EHLO client.test");
  if (tls && port !== "submissions") {
    await say("STARTTLS");
    socket = secure(host, socket);
    say = talk(socket, /^\d{3} /);
    features = await say("EHLO client.test");
  }
  return {
    features,
    say,
    close: () => socket.destroy(),
    /** Resolves to the first refusal, or else the acceptance. Without a `text` it stops after RCPT. */
    async send(from, to, text, headers = [`From: <${from}>`]) {
      const message = text ? ["DATA", [...headers, "Subject: test", "", text, "."].join("\r\n")] : [];
      let reply;
      for (const command of ["RSET", `MAIL FROM:<${from}>`, `RCPT TO:<${to}>`, ...message]) {
        reply = await say(command);
        if (/^[45]/.test(reply)) break;
      }
      return reply;
    },
  };
}

export async function imap(host, port = "imaps") {
  const socket = port === "imaps" ? secure(host, dial(host.ports.imaps)) : dial(host.ports.imap);
  const say = talk(socket, /^(a |\* OK \[CAPABILITY)/);
  await say();
  return { say: (command) => say(`a ${command}`), close: () => socket.destroy(), socket };
}

/** Stands for the rest of the world: it takes every message, and keeps its `to` and `text`. */
export async function startSink() {
  const received = [];
  const server = createServer(async (socket) => {
    let [to, text] = [[], undefined];
    socket.write("220 sink.test\r\n");
    try {
      for await (const line of createInterface({ input: socket, crlfDelay: Number.POSITIVE_INFINITY })) {
        if (text !== undefined && line !== ".") text += `${line}\n`;
        else {
          if (line === ".") received.push(...to.splice(0).map((address) => ({ to: address, text })));
          if (line.startsWith("RCPT")) to.push(/<(.*?)>/.exec(line)[1]);
          text = line === "DATA" ? "" : undefined;
          socket.write(line === "DATA" ? "354 Go on\r\n" : "250 OK\r\n");
        }
      }
    } catch {
      // Postfix does not wait for the answer to its QUIT.
    }
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return { received, port: server.address().port };
}
