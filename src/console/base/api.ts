import { ConnectError, createClient, type Interceptor } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";
import { ConsoleService } from "../../../gen/panelgate/console/v1/console_pb.js";
import { AccountService } from "../../../gen/panelgate/v1/account_pb.js";
import { DomainService } from "../../../gen/panelgate/v1/domain_pb.js";
import { type ErrorDetail, ErrorDetailSchema } from "../../../gen/panelgate/v1/errors_pb.js";
import { KeyService } from "../../../gen/panelgate/v1/key_pb.js";
import { UsageService } from "../../../gen/panelgate/v1/usage_pb.js";
import { WARNINGS_HEADER } from "../../contract/warnings.js";

/** This server's address as the browser reaches it, with no trailing slash. */
export const BASE_URL: string = new URL(".", location.href).href.slice(0, -1);

export function detailOf(error: unknown): ErrorDetail | undefined {
  return error instanceof ConnectError ? error.findDetails(ErrorDetailSchema)[0] : undefined;
}

export function explain(error: unknown): string {
  const details = detailOf(error)?.details;
  if (details) return `${details}.`;
  if (error instanceof ConnectError || error instanceof TypeError) return "The server cannot be reached.";
  return error instanceof Error ? error.message : String(error);
}

/** What the app does when a call finds that the sign-in is not what it was, or brings warnings. */
export const interruptions = {
  signedOut: (): void => {},
  warn: (_warnings: readonly string[]): void => {},
  /** Resolves to whether a code was accepted. */
  askForCode: async (): Promise<boolean> => false,
};

const asSignedIn: Interceptor = (next) => async (request) => {
  // Another site cannot send this header, which is what stops it from riding on the cookie.
  request.header.set("x-panelgate-console", "1");
  try {
    return await next(request);
  } catch (error) {
    const reason = detailOf(error)?.reason;
    if (reason === "SIGN_IN_REQUIRED") interruptions.signedOut();
    if (reason === "CODE_REQUIRED" && (await interruptions.askForCode())) return next(request);
    throw error;
  }
};

const heedingWarnings: Interceptor = (next) => async (request) => {
  const response = await next(request);
  const warnings = response.header.get(WARNINGS_HEADER);
  if (warnings) interruptions.warn(JSON.parse(warnings));
  return response;
};

const transport = createConnectTransport({ baseUrl: BASE_URL, interceptors: [asSignedIn, heedingWarnings] });

export const api = {
  console: createClient(ConsoleService, transport),
  accounts: createClient(AccountService, transport),
  domains: createClient(DomainService, transport),
  keys: createClient(KeyService, transport),
  usage: createClient(UsageService, transport),
};

export async function fetchJson<Json>(path: string): Promise<Json> {
  const response = await fetch(BASE_URL + path);
  if (!response.ok) throw new Error(`${path} answered ${response.status}.`);
  return response.json();
}
