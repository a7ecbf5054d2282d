import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { explain, interruptions } from "../base/api.js";
import type { Load } from "../base/use-load.js";

export function Problem({ error }: { error: unknown }): VNode | null {
  if (error === undefined) return null;
  return (
    <p class="notice bad" role="alert">
      {explain(error)}
    </p>
  );
}

/** What calls that succeeded had to say, until it is dismissed. */
export function Warnings(): VNode | null {
  const [warnings, setWarnings] = useState<readonly string[]>([]);
  interruptions.warn = (more) => setWarnings((others) => [...new Set([...others, ...more])]);
  if (warnings.length === 0) return null;
  return (
    <div class="notice warning stack tight" role="status">
      {warnings.map((warning) => (
        <p key={warning}>{warning}</p>
      ))}
      <div class="row">
        <button type="button" onClick={() => setWarnings([])}>
          Dismiss
        </button>
      </div>
    </div>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children}
    </div>
  );
}

/** Shows what has loaded, and until then a placeholder, or the failure with a way to try again. */
export function Loaded<Data>({
  load,
  children,
}: {
  load: Load<Data>;
  children: (data: Data) => ComponentChildren;
}): VNode {
  if (load.error !== undefined) {
    return (
      <div class="empty" role="alert">
        <strong>This could not be loaded</strong>
        <p>{explain(load.error)}</p>
        <button type="button" onClick={load.reload}>
          Try again
        </button>
      </div>
    );
  }
  if (load.data === undefined) {
    return (
      <div class="skeleton" role="status" aria-label="Loading">
        <i />
        <i />
        <i />
      </div>
    );
  }
  return (
    <div class="stack" aria-busy={load.loading}>
      {children(load.data)}
    </div>
  );
}
