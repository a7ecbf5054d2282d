import type { ComponentChildren, VNode } from "preact";
import { explain } from "../base/api.js";
import type { Load } from "../base/use-load.js";

export function Problem({ error }: { error: unknown }): VNode | null {
  if (error === undefined) return null;
  return (
    <p class="notice bad" role="alert">
      {explain(error)}
    </p>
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
