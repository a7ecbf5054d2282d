import type { Socket } from "node:net";
import type { ErrorReason } from "../../../gen/records.js";
import { ApiError, type ApiErrorOptions } from "../../contract/api-error.js";
import { codeOf, messageOf } from "../../support/errors.js";

export type Bytes = AsyncIterable<Buffer>;

type Fault =
  | { message: string; code?: string | undefined }
  | ({ reason: ErrorReason; details: string } & ApiErrorOptions);

/**
 * One connection carries one call. The listener says `ready` and gets a `request`. It says `pull` if it
 * wants the caller's bytes, which stop at `end` or `fault`. Then it sends any bytes of its own, and `end`
 * with the result, or `fault`.
 */
export type Message =
  | { type: "ready" | "pull" }
  | { type: "request"; request: unknown }
  | { type: "end"; result?: unknown }
  | { type: "fault"; fault: Fault };

export interface Channel {
  /** Resolves once the system has taken the frame, so a slow reader holds the writer back. */
  send(frame: Message | Uint8Array): Promise<void>;
  receive(): Promise<Message | Buffer>;
}

const HEADER_BYTES = 5;
const MAX_FRAME_BYTES = 128 * 1024 * 1024;
const [JSON_FRAME, BYTES_FRAME] = [0, 1];

export function channelOn(socket: Socket): Channel {
  // A failure reaches whoever next sends or receives.
  socket.on("error", () => {});
  const incoming: AsyncIterator<Buffer> = socket[Symbol.asyncIterator]();
  let rest: Buffer = Buffer.alloc(0);

  async function take(count: number): Promise<Buffer> {
    const chunks = rest.length > 0 ? [rest] : [];
    for (let length = rest.length; length < count; ) {
      const { done, value } = await incoming.next();
      if (done) throw new Error("The connection was closed");
      chunks.push(value);
      length += value.length;
    }
    const whole = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
    rest = whole.subarray(count);
    return whole.subarray(0, count);
  }

  return {
    send(frame) {
      const isBytes = frame instanceof Uint8Array;
      const body = isBytes ? frame : Buffer.from(JSON.stringify(frame));
      const header = Buffer.alloc(HEADER_BYTES, isBytes ? BYTES_FRAME : JSON_FRAME);
      header.writeUInt32BE(body.length, 1);
      return new Promise((resolve, reject) => {
        socket.cork();
        socket.write(header);
        socket.write(body, (error) => (error ? reject(error) : resolve()));
        socket.uncork();
      });
    },
    async receive() {
      const header = await take(HEADER_BYTES);
      const length = header.readUInt32BE(1);
      if (length > MAX_FRAME_BYTES) throw new Error(`A message is over ${MAX_FRAME_BYTES} bytes`);
      const body = await take(length);
      return header[0] === BYTES_FRAME ? body : Object(JSON.parse(body.toString()));
    },
  };
}

export function toFault(error: unknown): Message {
  if (!(error instanceof ApiError))
    return { type: "fault", fault: { message: messageOf(error), code: codeOf(error) } };
  const { reason, details, title, field, retryAfter, rpcCode } = error;
  return { type: "fault", fault: { reason, details, title, field, retryAfter, rpcCode } };
}

export const fromFault = (fault: Fault): Error =>
  "reason" in fault
    ? new ApiError(fault.reason, fault.details, fault)
    : Object.assign(new Error(fault.message), { code: fault.code });

export const isStream = (value: unknown): value is Bytes => Symbol.asyncIterator in Object(value);
