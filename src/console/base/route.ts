import { useEffect, useState } from "preact/hooks";

/** A billing module may append a query, such as `?redirect=…`, to a sign-on link. It is never followed. */
const readRoute = (): string[] =>
  location.hash
    .replace(/[?&].*/s, "")
    .split("/")
    .slice(1);

/** The words after "#/". */
export function useRoute(): string[] {
  const [route, setRoute] = useState(readRoute);
  useEffect(() => {
    const update = (): void => setRoute(readRoute());
    addEventListener("hashchange", update);
    return () => removeEventListener("hashchange", update);
  }, []);
  return route;
}

/** Leaves no entry in the history, where a spent link or a deleted key would lead nowhere. */
export const redirect = (route: string): void => location.replace(`#/${route}`);
