/** Tells a call's work that nobody waits for it any more. An AbortSignal for each call would cost too much. */
export class Cancellation {
  /** What the work fails with, once it is cancelled. */
  reason: Error | undefined;
  #isOpen = true;
  #listeners: Set<() => void> | undefined;

  /** False once the work is cancelled, or must finish. */
  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** Does nothing if the work is cancelled already, or must finish. */
  cancel(reason: () => Error): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.reason = reason();
    for (const listener of this.#listeners ?? []) listener();
  }

  /** Calls back at once if that is past. Returns what ends the listening. */
  onCancel(listener: () => void): () => void {
    if (this.reason) listener();
    this.#listeners ??= new Set();
    this.#listeners.add(listener);
    return () => this.#listeners?.delete(listener);
  }

  throwIfCancelled(): void {
    if (this.reason) throw this.reason;
  }

  /** Throws if the work is cancelled, and otherwise lets it run to its end. */
  mustFinish(): void {
    this.throwIfCancelled();
    this.close();
  }

  /** From now on nothing cancels the work. */
  close(): void {
    this.#isOpen = false;
  }
}
