import type { VNode } from "preact";
import { FULL_ACCESS, grantedBy, PRESETS, SCOPE_CATEGORIES } from "../../contract/scopes.js";
import { counted, titleCase } from "../base/format.js";

interface Props {
  readonly scopes: readonly string[];
  onChange(scopes: string[]): void;
}

const areSame = (some: ReadonlySet<string>, others: ReadonlySet<string>): boolean =>
  some.size === others.size && [...some].every((scope) => others.has(scope));

export function ScopePicker({ scopes, onChange }: Props): VNode {
  const granted = grantedBy(scopes);
  function toggle(scope: string): void {
    // Wildcards are spelled out only when one of their scopes is taken away.
    if (granted.has(scope)) onChange([...granted].filter((each) => each !== scope && each !== FULL_ACCESS));
    else onChange([...scopes, scope]);
  }

  return (
    <fieldset class="stack tight">
      <legend>Scopes</legend>
      <div class="row">
        {Object.entries(PRESETS).map(([name, preset]) => (
          <button
            key={name}
            type="button"
            class="pill"
            aria-pressed={areSame(granted, grantedBy(preset))}
            onClick={() => onChange(preset)}
          >
            {titleCase(name)}
          </button>
        ))}
        <button type="button" class="link" onClick={() => onChange([])}>
          Clear
        </button>
      </div>
      <div class="scope-grid">
        {SCOPE_CATEGORIES.map((category) => (
          <div key={category.name}>
            <span>{category.title}</span>
            <div>
              {category.scopes.map((scope) => (
                <label key={scope} class="check">
                  <input
                    type="checkbox"
                    aria-label={scope}
                    checked={granted.has(scope)}
                    onChange={() => toggle(scope)}
                  />
                  {scope.split(":")[1]}
                </label>
              ))}
            </div>
          </div>
        ))}
      </div>
      <small role="status">
        {granted.has(FULL_ACCESS)
          ? "Full access: it can do all that its owner can, which includes making keys and signing accounts in."
          : `${counted(granted.size, "scope")} chosen. Write does not include read.`}
      </small>
    </fieldset>
  );
}
