import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { connect as secure } from "node:tls";
import { onTestFinished } from "vitest";
import { password as usual } from "../../../helpers/logins.js";

const LOOPBACK = "127.0.0.1";

/** Returns what reads the last line of the next reply, or "closed". */
function repliesOn(socket) {
  const lines = [];
  let [rest, wake] = ["", () => {}];
  socket.on("error", () => {}).on("close", () => wake());
  socket.on("data", (chunk) => {
    const parts = (rest + chunk).split("\r\n");
    rest = parts.pop();
    lines.push(...parts.filter((line) => /^\d{3} /.test(line)));
    wake();
  });
  return async () => {
    while (lines.length === 0 && !socket.destroyed) await new Promise((resolve) => (wake = resolve));
    return lines.shift() ?? "closed";
  };
}

/** Tries to log in. `welcome` is the reply to that, and the connection lasts for the test. */
export async function openFtp(host, { ftp_username, password = usual }, { tls = true } = {}) {
  let socket = connect(host.ports.ftp, LOOPBACK);
  onTestFinished(() => void socket.destroy());
  let reply = repliesOn(socket);
  function send(command) {
    socket.write(`${command}\r\n`);
    return reply();
  }

  await reply();
  let session;
  if (tls) {
    await send("AUTH TLS");
    socket = secure({ socket, rejectUnauthorized: false }).on("session", (ticket) => (session = ticket));
    reply = repliesOn(socket);
    for (const command of ["PBSZ 0", "PROT P"]) await send(command);
  }
  const asked = await send(`USER ${ftp_username}`);
  const welcome = asked.startsWith("331") ? await send(`PASS ${password}`) : asked;

  /** Resolves to what was downloaded, or to the reply that refused it. */
  async function transfer(command, upload) {
    const port = Number(/\|(\d+)\|/.exec(await send("EPSV"))[1]);
    const plain = connect(port, LOOPBACK).on("error", () => {});
    await once(plain, "connect");
    const opening = await send(command);
    if (!opening.startsWith("150")) return plain.destroy() && opening;
    const data = secure({ socket: plain, session, rejectUnauthorized: false });
    if (upload !== undefined) data.once("secureConnect", () => data.end(upload));
    const received = await text(data).catch(() => "");
    const closing = await reply();
    return closing.startsWith("226") ? received : closing;
  }
  return { welcome, send, transfer, close: () => socket.destroy() };
}
