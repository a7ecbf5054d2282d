import { isIPv6 } from "node:net";

export const addressWithPort = (address: string, port: number): string =>
  isIPv6(address) ? `[${address}]:${port}` : `${address}:${port}`;
