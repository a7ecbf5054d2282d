import { createReader, type Reader } from "./reader.js";

/**
 * Reads all that the caller's account sees, whatever its key is bound to. It is for limits and conflicts, which
 * rows outside the binding count towards. Nothing that it reads may reach the reply.
 */
export const pastBinding = (reader: Reader): Reader =>
  reader.caller.key?.binding
    ? createReader(reader.unfiltered, { ...reader.caller, key: undefined }, reader.now)
    : reader;
