import { useEffect, useState } from "preact/hooks";

export interface Load<Data> {
  /** The latest that arrived. It stays while a reload is under way, so that the page does not flicker. */
  readonly data: Data | undefined;
  readonly error: unknown;
  readonly loading: boolean;
  reload(): void;
}

/** Loads now, and again when an input changes. An answer that has been overtaken is dropped. */
export function useLoad<Data>(load: () => Promise<Data>, inputs: readonly unknown[] = []): Load<Data> {
  const [state, setState] = useState<{ data?: Data; error?: unknown; loading: boolean }>({ loading: true });
  const [round, setRound] = useState(0);
  useEffect(() => {
    let wanted = true;
    setState(({ data }) => ({ data, loading: true }));
    load().then(
      (data) => wanted && setState({ data, loading: false }),
      (error) => wanted && setState({ error, loading: false }),
    );
    return () => {
      wanted = false;
    };
  }, [round, ...inputs]);
  return {
    data: state.data,
    error: state.error,
    loading: state.loading,
    reload: () => setRound((last) => last + 1),
  };
}
