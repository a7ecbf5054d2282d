import type { FunctionComponent, VNode } from "preact";
import { useEffect } from "preact/hooks";
import { Environment, RoleSchema } from "../../gen/panelgate/v1/common_pb.js";
import { labelOf } from "./base/format.js";
import { useSession } from "./base/session.js";
import { SignOutButton } from "./pages/enter-code.js";
import { Security } from "./pages/security.js";
import { Badge } from "./parts/badge.js";
import { Brand } from "./parts/lobby.js";
import { Warnings } from "./parts/states.js";
import { Analytics } from "./tabs/analytics/analytics.js";
import { AuditLog } from "./tabs/audit-log.js";
import { Commands } from "./tabs/commands.js";
import { Endpoints } from "./tabs/endpoints/endpoints.js";
import { Keys } from "./tabs/keys/keys.js";
import { Pairing } from "./tabs/pairing.js";
import { QuickStart } from "./tabs/quick-start.js";

interface Page {
  readonly name: string;
  readonly title: string;
  readonly View: FunctionComponent<{ id: string | undefined }>;
}

const KEYS: Page = { name: "keys", title: "API Keys", View: Keys };
const SECURITY: Page = { name: "security", title: "Security", View: Security };
const TABS: readonly Page[] = [
  { name: "endpoints", title: "API Endpoints", View: Endpoints },
  KEYS,
  { name: "commands", title: "SSH Commands", View: Commands },
  { name: "analytics", title: "Analytics", View: Analytics },
  { name: "quick-start", title: "Quick Start Guide", View: QuickStart },
  { name: "pairing", title: "Mobile Pairing", View: Pairing },
  { name: "audit-log", title: "Audit Log", View: AuditLog },
];

export function Shell({ route: [name, id] }: { route: string[] }): VNode {
  const { session } = useSession();
  const page = [...TABS, SECURITY].find((each) => each.name === name) ?? KEYS;
  useEffect(() => {
    document.title = `${page.title} · Panelgate`;
    document.querySelector(".tabs [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  }, [page]);

  const link = (to: Page): VNode => (
    <a key={to.name} href={`#/${to.name}`} aria-current={to === page ? "page" : undefined}>
      {to.title}
    </a>
  );
  return (
    <>
      <header class="masthead">
        <div class="bar">
          <Brand />
          {session.environment === Environment.TEST && <Badge tone="warning">Test data</Badge>}
          <span class="who">
            <strong>{session.username}</strong> <Badge>{labelOf(RoleSchema, session.role)}</Badge>
          </span>
          {link(SECURITY)}
          <SignOutButton />
        </div>
        <h1>API Management</h1>
        <nav class="tabs" aria-label="API Management">
          {TABS.map(link)}
        </nav>
      </header>
      <main class="page">
        <Warnings />
        <page.View id={id} />
      </main>
    </>
  );
}
