import { type Context, createContext } from "preact";
import { useContext } from "preact/hooks";
import type { GetSessionResponse } from "../../../gen/panelgate/console/v1/console_pb.js";

export interface SignedIn {
  readonly session: GetSessionResponse;
  refresh(): void;
}

export const SessionContext: Context<SignedIn> = createContext(undefined as never as SignedIn);

export const useSession = (): SignedIn => useContext(SessionContext);
