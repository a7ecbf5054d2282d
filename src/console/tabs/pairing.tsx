import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { StartPairingResponse } from "../../../gen/panelgate/console/v1/console_pb.js";
import { type Key, KeyStatus } from "../../../gen/panelgate/v1/key_pb.js";
import { PRESETS } from "../../contract/scopes.js";
import { SECOND } from "../../support/time.js";
import { api } from "../base/api.js";
import { formatFingerprint, formatTime } from "../base/format.js";
import { useLoad } from "../base/use-load.js";
import { Chips } from "../parts/badge.js";
import { Code } from "../parts/code.js";
import { Dialog } from "../parts/dialog.js";
import { Form } from "../parts/form.js";
import { Heading } from "../parts/heading.js";
import { QrCode } from "../parts/qr-code.js";
import { ScopePicker } from "../parts/scope-picker.js";
import { Empty, Loaded } from "../parts/states.js";
import { type Column, Table } from "../parts/table.js";
import { RevokeKey } from "./keys/key-actions.js";
import { KeyBadges } from "./keys/key-badges.js";

const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;
const POLL_INTERVAL = 2 * SECOND;

const loadDevices = async (): Promise<Key[]> =>
  (await api.keys.listKeys({})).keys.filter((key) => key.paired).reverse();

/** Counts down on this device's own clock, which need not agree with the server's. */
function useSecondsLeft(seconds: number): number {
  const [left, setLeft] = useState(seconds);
  useEffect(() => {
    const end = Date.now() + seconds * SECOND;
    const timer = setInterval(() => setLeft(Math.max(0, Math.round((end - Date.now()) / SECOND))), SECOND);
    return () => clearInterval(timer);
  }, []);
  return left;
}

function Invitation({
  link,
  known,
  onClose,
}: {
  link: StartPairingResponse;
  known: readonly Key[];
  onClose(): void;
}): VNode {
  const left = useSecondsLeft(link.expiresIn);
  const [device, setDevice] = useState<Key>();
  const isOpen = left > 0 && !device;
  useEffect(() => {
    const isNew = (key: Key): boolean => !known.some(({ id }) => id === key.id);
    const look = (): unknown =>
      loadDevices().then(
        (devices) => setDevice(devices.find(isNew)),
        () => {},
      );
    const timer = isOpen ? setInterval(look, POLL_INTERVAL) : undefined;
    return () => clearInterval(timer);
  }, [isOpen]);

  return (
    <Dialog title="Scan this with the device" onClose={onClose}>
      {isOpen ? (
        <>
          <QrCode text={link.url} label="QR code of the pairing link" />
          <p class="muted centred">
            It works once, for another {Math.floor(left / 60)}:{String(left % 60).padStart(2, "0")}. Whoever
            scans it gets the key.
          </p>
          {LOOPBACK.test(new URL(link.url).hostname) && (
            <p class="notice warning">
              Only this machine can reach this link. For a phone, open the console at an address that it can
              reach, or set --public-url.
            </p>
          )}
          <Code label="Link, to paste into panelgate login" text={link.url} />
          {link.fingerprint && (
            <Code
              label="Certificate that the device pins (SHA-256)"
              text={formatFingerprint(link.fingerprint)}
            />
          )}
        </>
      ) : (
        <p class={`notice ${device ? "good" : "warning"}`} role="status">
          {device ? `${device.name} is paired.` : "The code has expired. Close this, and make another."}
        </p>
      )}
      <div class="row end">
        <button type="button" onClick={onClose}>
          Close
        </button>
      </div>
    </Dialog>
  );
}

export function Pairing(): VNode {
  const devices = useLoad(loadDevices);
  const [scopes, setScopes] = useState(PRESETS.read_only);
  const [link, setLink] = useState<StartPairingResponse>();
  const [revoking, setRevoking] = useState<Key>();
  function close(): void {
    setLink(undefined);
    setRevoking(undefined);
    devices.reload();
  }

  const revokeButton = (key: Key): VNode => (
    <button type="button" class="small" aria-label={`Revoke ${key.name}`} onClick={() => setRevoking(key)}>
      Revoke
    </button>
  );
  const columns: Column<Key>[] = [
    {
      title: "Device",
      cell: (key) => (
        <a class="name" href={`#/keys/${key.id}`}>
          {key.name}
        </a>
      ),
    },
    { title: "Status", cell: (key) => <KeyBadges of={{ ...key, paired: false }} /> },
    { title: "Scopes", cell: (key) => <Chips items={key.scopes} limit={2} /> },
    { title: "Paired", cell: (key) => <time>{formatTime(key.createdAt)}</time> },
    { title: "Last used", cell: (key) => <time>{formatTime(key.lastUsedAt)}</time> },
    { title: "Action", numeric: true, cell: (key) => key.status !== KeyStatus.REVOKED && revokeButton(key) },
  ];

  return (
    <>
      <Heading
        title="Mobile Pairing"
        lead="Give a phone or a laptop a key of its own, without typing a secret."
      />
      <section class="card">
        <Form action="Show pairing code" onSubmit={() => api.console.startPairing({ scopes }).then(setLink)}>
          <ScopePicker scopes={scopes} onChange={setScopes} />
        </Form>
      </section>
      <h3>Paired devices</h3>
      <Loaded load={devices}>
        {(keys) =>
          keys.length > 0 ? (
            <Table label="Paired devices" columns={columns} rows={keys} />
          ) : (
            <Empty title="No devices yet">A device shows here once it has scanned a code.</Empty>
          )
        }
      </Loaded>
      {link && <Invitation link={link} known={devices.data ?? []} onClose={close} />}
      {revoking && <RevokeKey of={revoking} onClose={close} />}
    </>
  );
}
