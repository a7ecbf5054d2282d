import { once } from "node:events";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import type { SetupEntry } from "../back-end/back-end.js";
import type { Host } from "../machine/layout.js";
import { mailPlaces } from "./places.js";
import { FINAL_SCRIPT, keysScript, setupScript } from "./sender-policy.js";

const USER = "opendkim";

function mainFile(host: Host): string {
  const { opendkim, milter } = mailPlaces(host);
  return `Mode s
Socket local:${milter}
UserID ${USER}
UMask 007
Syslog yes
Canonicalization relaxed/relaxed
OversignHeaders From
# The keys are root's, and only its group reads them.
RequireSafeKeys no
KeyTable lua:${opendkim}/keys.lua
SetupPolicyScript ${opendkim}/setup.lua
FinalPolicyScript ${opendkim}/final.lua
# Without these, a message whose From it cannot read would pass by the scripts.
SenderMacro {daemon_name}
On-Default tempfail
MaximumHeaders 0
# Only with this does it ask Postfix for the right to hold a message.
CaptureUnknownErrors yes
`;
}

const unitFile = (file: string): string => `[Service]
Type=exec
PIDFile=
ExecStart=
ExecStart=/usr/sbin/opendkim -f -x ${file}
`;

export function opendkimFiles(host: Host): SetupEntry[] {
  const { opendkim, milter, signer, sent } = mailPlaces(host);
  const main = join(opendkim, "opendkim.conf");
  const scripts = { setup: setupScript(host), final: FINAL_SCRIPT, keys: keysScript(host) };
  return [
    // What is made in these two gets the folder's group.
    { path: signer, mode: 0o2750, group: USER },
    { path: dirname(milter), mode: 0o2750, owner: USER, group: "postfix" },
    { path: sent, mode: 0o700, owner: USER },
    { path: main, content: mainFile(host) },
    ...Object.entries(scripts).map(([name, content]) => ({
      path: join(opendkim, `${name}.lua`),
      content,
      comment: "--",
    })),
    { path: host.path("/etc/systemd/system/opendkim.service.d/panelgate.conf"), content: unitFile(main) },
  ];
}

export async function checkSigner(host: Host): Promise<undefined> {
  const socket = connect(mailPlaces(host).milter);
  try {
    await once(socket, "connect");
  } catch (cause) {
    throw new Error("OpenDKIM does not answer on its socket", { cause });
  } finally {
    socket.destroy();
  }
}
