import { credentialsFileIn, readCredentialsFile } from "../client/credentials-file.js";
import { OperatorError } from "../support/errors.js";
import type { Logger } from "../support/logger.js";

interface ApiNameSettings {
  readonly acmeApiName: string | undefined;
  readonly acmeDirectory: string | undefined;
  readonly tlsCert: string | undefined;
  readonly plaintext: boolean;
  readonly host: string;
  readonly dataDir: string;
}

export function checkApiName({
  acmeApiName,
  acmeDirectory,
  tlsCert,
  plaintext,
  host,
}: ApiNameSettings): void {
  if (!acmeApiName) return;
  if (!acmeDirectory) throw new OperatorError("--acme-api-name needs --acme-directory.");
  if (tlsCert || plaintext)
    throw new OperatorError(
      `--acme-api-name and ${tlsCert ? "--tls-cert" : "--plaintext"} exclude each other.`,
    );
  if (host.toLowerCase().replace(/\.$/, "") === acmeApiName) {
    throw new OperatorError(
      "--host must be an address, such as 0.0.0.0, and not --acme-api-name: credentials.env trusts the self-signed certificate, which that name loses.",
    );
  }
}

/** An earlier start may have written a file that trusts the self-signed certificate under the API's name. */
export async function warnOfStaleTrust(
  { acmeApiName, dataDir }: ApiNameSettings,
  logger: Logger,
): Promise<void> {
  if (!acmeApiName) return;
  const file = credentialsFileIn(dataDir);
  const { PANELGATE_URL: url = "", PANELGATE_CA_FILE: caFile } = await readCredentialsFile(file);
  if (caFile && URL.canParse(url) && new URL(url).hostname === acmeApiName)
    logger.warn(
      { file },
      `Remove PANELGATE_CA_FILE once ${acmeApiName} has its certificate from the authority`,
    );
}
