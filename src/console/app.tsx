import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { GetSessionResponse } from "../../gen/panelgate/console/v1/console_pb.js";
import { api, detailOf, interruptions } from "./base/api.js";
import { redirect, useRoute } from "./base/route.js";
import { SessionContext } from "./base/session.js";
import { useLoad } from "./base/use-load.js";
import { CodeDialog, CodePage } from "./pages/enter-code.js";
import { RedeemPairing } from "./pages/redeem-pairing.js";
import { SetPassword, SignIn, SignOn } from "./pages/sign-in.js";
import { Lobby } from "./parts/lobby.js";
import { Loaded } from "./parts/states.js";
import { Shell } from "./shell.js";

function loadSession(): Promise<GetSessionResponse | null> {
  return api.console.getSession({}).catch((error) => {
    if (detailOf(error)?.reason === "SIGN_IN_REQUIRED") return null;
    throw error;
  });
}

function Console({ route }: { route: string[] }): VNode {
  const load = useLoad(loadSession);
  const { data: session, reload: refresh } = load;
  const [waiting, setWaiting] = useState<((accepted: boolean) => void)[]>([]);

  interruptions.signedOut = () => session && refresh();
  interruptions.askForCode = () => new Promise((resolve) => setWaiting((others) => [...others, resolve]));
  function answer(accepted: boolean): void {
    for (const resolve of waiting) resolve(accepted);
    setWaiting([]);
    refresh();
  }

  if (session === null) return <SignIn onDone={refresh} />;
  if (session === undefined) {
    return (
      <Lobby title="API Management">
        <Loaded load={load}>{() => null}</Loaded>
      </Lobby>
    );
  }
  return (
    <SessionContext.Provider value={{ session, refresh }}>
      {session.codeRequired ? <CodePage /> : <Shell route={route} />}
      {waiting.length > 0 && <CodeDialog onAnswer={answer} />}
    </SessionContext.Provider>
  );
}

export function App(): VNode {
  const route = useRoute();
  const [page, token = "", fingerprint = ""] = route;
  const enter = (): void => redirect("keys");
  if (page === "sign-on") return <SignOn key={token} token={token} onDone={enter} />;
  if (page === "password") return <SetPassword key={token} token={token} onDone={enter} />;
  if (page === "pair") return <RedeemPairing key={token} token={token} fingerprint={fingerprint} />;
  return <Console route={route} />;
}
