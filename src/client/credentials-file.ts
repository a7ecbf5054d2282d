import { join } from "node:path";
import { parseEnvFile, shellWord } from "../support/env-file.js";
import { readTextFileIfAny, writePrivateFile } from "../support/private-file.js";

/** What a client needs to reach a server, by the names of the variables that hold it. */
export interface CredentialVariables {
  readonly PANELGATE_URL?: string | undefined;
  readonly PANELGATE_API_KEY?: string | undefined;
  readonly PANELGATE_API_SECRET?: string | undefined;
  readonly PANELGATE_CA_FILE?: string | undefined;
  /** The fingerprint of the certificate that the command pins, in place of a CA. */
  readonly PANELGATE_CERT_SHA256?: string | undefined;
}

export const credentialsFileIn = (dataDir: string): string => join(dataDir, "credentials.env");

export function writeCredentialsFile(path: string, variables: CredentialVariables): Promise<void> {
  const lines = Object.entries(variables).flatMap(([name, value]) =>
    value ? [`${name}=${shellWord(value)}\n`] : [],
  );
  return writePrivateFile(path, lines.join(""));
}

export async function readCredentialsFile(path: string): Promise<CredentialVariables> {
  return parseEnvFile((await readTextFileIfAny(path)) ?? "");
}
