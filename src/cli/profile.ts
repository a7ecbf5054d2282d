import { existsSync, readdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import {
  type CredentialVariables,
  credentialsFileIn,
  readCredentialsFile,
} from "../client/credentials-file.js";
import type { Credentials } from "../signing/signature.js";
import { defaultDataDir } from "../support/data-dir.js";
import { usageError } from "./exit.js";
import { askSecret, canAsk } from "./prompt.js";

/** Which server the command talks to, and as whom. */
export interface Profile {
  readonly url: string;
  readonly caFile: string | undefined;
  /** The SHA-256 of the one certificate to trust. */
  readonly pin: string | undefined;
  /** The file that the key comes from, or "the environment". */
  readonly source?: string;
  credentials(): Promise<Credentials>;
}

const PROFILE_NAME = /^\w[\w.-]{0,63}$/;

const userFolder = (): string => join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "panelgate");

export const userCredentialsFile = (): string => credentialsFileIn(userFolder());

export function profileFile(name: string): string {
  if (!PROFILE_NAME.test(name))
    throw usageError("A profile's name is up to 64 letters, digits, dots, dashes and underscores.");
  return join(userFolder(), "profiles", `${name}.env`);
}

export function profileNames(): string[] {
  const folder = join(userFolder(), "profiles");
  return (existsSync(folder) ? readdirSync(folder) : [])
    .flatMap((file) => (file.endsWith(".env") ? file.slice(0, -".env".length) : []))
    .filter((name) => PROFILE_NAME.test(name))
    .sort();
}

/** The credentials file that the user chose, by its path or as a profile. */
export function chosenFile(flags: { credentials?: string; profile?: string }): string | undefined {
  if (flags.credentials && flags.profile !== undefined)
    throw usageError("Give one of --credentials and --profile.");
  const name = flags.profile ?? (process.env.PANELGATE_PROFILE || undefined);
  return flags.credentials || (name === undefined ? undefined : profileFile(name));
}

function defaultFile(): string {
  const { PANELGATE_DATA_DIR } = process.env;
  if (PANELGATE_DATA_DIR) return credentialsFileIn(PANELGATE_DATA_DIR);
  return existsSync(userCredentialsFile()) ? userCredentialsFile() : credentialsFileIn(defaultDataDir());
}

async function credentialsOf(variables: CredentialVariables, file: string): Promise<Credentials> {
  const apiKey = variables.PANELGATE_API_KEY?.trim();
  if (!apiKey)
    throw usageError(`No key: set PANELGATE_API_KEY and PANELGATE_API_SECRET, or put them in ${file}.`);
  if (!/^\w+$/.test(apiKey))
    throw usageError("PANELGATE_API_KEY must be pk_live_ or pk_test_ and 32 letters or digits.");
  const apiSecret = (
    variables.PANELGATE_API_SECRET || (canAsk() ? await askSecret("API secret") : "")
  ).trim();
  if (!apiSecret) throw usageError("No secret for the key: set PANELGATE_API_SECRET.");
  return { apiKey, apiSecret };
}

/** From the file named, else the environment, else the default file. A key and its secret come from one place. */
export async function loadProfile(namedFile: string | undefined): Promise<Profile> {
  if (namedFile && !existsSync(namedFile))
    throw usageError(`The credentials file ${namedFile} does not exist.`);
  const env: CredentialVariables = namedFile ? {} : process.env;
  const file = namedFile ?? defaultFile();
  const stored = env.PANELGATE_API_KEY && env.PANELGATE_URL ? {} : await readCredentialsFile(file);

  const url = (env.PANELGATE_URL || stored.PANELGATE_URL || "https://localhost:3002")
    .trim()
    .replace(/\/+$/, "");
  if (!/^https?:\/\//.test(url) || !URL.canParse(url))
    throw usageError("PANELGATE_URL must be like https://localhost:3002.");
  let credentials: Promise<Credentials> | undefined;
  return {
    url,
    caFile: env.PANELGATE_CA_FILE || stored.PANELGATE_CA_FILE,
    source: env.PANELGATE_API_KEY ? "the environment" : file,
    // A stored pin is for the stored address.
    pin:
      env.PANELGATE_CERT_SHA256 || (url === stored.PANELGATE_URL ? stored.PANELGATE_CERT_SHA256 : undefined),
    credentials: () => (credentials ??= credentialsOf(env.PANELGATE_API_KEY ? env : stored, file)),
  };
}
