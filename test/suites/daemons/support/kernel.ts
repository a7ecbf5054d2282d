import { readdir } from "node:fs/promises";
import { findHierarchies } from "../../../../src/host/confinement/hierarchies.js";
import { confinementPlaces, kernelNameOf } from "../../../../src/host/confinement/places.js";
import { plainGroups } from "../../../../src/host/confinement/plain-groups.js";
import { silence } from "../../../../src/host/confinement/ports.js";
import type { Host } from "../../../../src/host/machine/layout.js";
import { endProcessesOf, eventually } from "../../../../src/host/machine/processes.js";
import { createPools } from "../../../../src/host/web/php-pools.js";

/** Ends what a scratch host has that outlives its agent, and that a restart of the machine would end. */
export async function releaseKernel(host: Host): Promise<void> {
  await createPools(host).close(() => true);
  await silence(host, [], []);
  const groups = plainGroups(kernelNameOf(host), findHierarchies());
  // By their folders, since a test may have removed a user by hand.
  const names = await readdir(confinementPlaces(host).temporary).catch(() => []);
  for (const uid of names.map(Number).filter(Boolean)) {
    await endProcessesOf(uid);
    await eventually(() =>
      groups.remove(uid).then(
        () => true,
        () => false,
      ),
    );
  }
}
