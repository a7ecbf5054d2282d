import { mkdir } from "node:fs/promises";
import { hostname } from "node:os";
import { dirname } from "node:path";
import type { Command } from "commander";
import { writeCredentialsFile } from "../client/credentials-file.js";
import { decodeText } from "../support/private-file.js";
import { CommandError, exitCodeFor, usageError } from "./exit.js";
import { isSuccess, readReply, send } from "./http.js";
import { printable } from "./printable.js";
import { chosenFile, userCredentialsFile } from "./profile.js";
import { askSecret, canAsk, readInput } from "./prompt.js";

const LINK = /^(https?:\/\/[^\s#]+)\/#\/pair\/([\w-]+)(?:\/([0-9a-f]{64}))?$/;

async function readLink(): Promise<{ url: string; token: string; pin: string | undefined }> {
  const text = canAsk()
    ? await askSecret("Link from the console's Mobile Pairing tab")
    : decodeText(await readInput("-"));
  const [, url, token, pin] = LINK.exec(text.trim()) ?? [];
  if (!url || !token || !URL.canParse(url))
    throw usageError("That is no pairing link: copy one from the console's Mobile Pairing tab.");
  return { url, token, pin };
}

async function login(deviceName: string, file: string): Promise<void> {
  const { url, token, pin } = await readLink();
  // Before the link is spent, which a folder that cannot be made would waste.
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  const response = await send(
    { url, pin, caFile: process.env.PANELGATE_CA_FILE, credentials: () => Promise.reject() },
    {
      method: "POST",
      path: "/panelgate.console.v1.ConsoleService/RedeemPairing",
      body: Buffer.from(JSON.stringify({ token, deviceName, fingerprint: pin })),
      signed: false,
    },
  );
  const reply = await readReply(response);
  if (!isSuccess(response))
    throw new CommandError(`${reply.message}.`, exitCodeFor(response.statusCode ?? 0));
  await writeCredentialsFile(file, {
    PANELGATE_URL: url,
    PANELGATE_API_KEY: String(reply.apiKey),
    PANELGATE_API_SECRET: String(reply.apiSecret),
    PANELGATE_CA_FILE: pin ? undefined : process.env.PANELGATE_CA_FILE,
    PANELGATE_CERT_SHA256: pin,
  });
  console.log(printable(`Paired with ${url} as "${deviceName}". The key is in ${file}.`));
}

export function defineLogin(command: Command): void {
  command
    .option("--name <text>", "What the console calls this device; its host name by default.")
    .addHelpText("after", "\nThe link is a secret, so it is read from a prompt or from standard input.")
    .allowExcessArguments()
    .action(() => {
      if (command.args.length > 0)
        throw usageError(
          "Other users can read a command's arguments: run panelgate login, and paste the link at its prompt.",
        );
      const flags = command.optsWithGlobals();
      return login(flags.name ?? hostname(), chosenFile(flags) ?? userCredentialsFile());
    });
}
