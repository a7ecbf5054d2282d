import { endSignIns } from "./endings.js";
import { highSecurityService } from "./high-security-service.js";
import { pairingService } from "./pairing-service.js";
import { signInService } from "./sign-in-service.js";
import type { ConsoleHandlers } from "./visit.js";

type Parts = Parameters<typeof endSignIns>[0] &
  Parameters<typeof signInService>[0] &
  Parameters<typeof pairingService>[0];

export function consoleService(parts: Parts): ConsoleHandlers {
  endSignIns(parts);
  return { ...signInService(parts), ...highSecurityService(parts), ...pairingService(parts) };
}
