import { expect } from "vitest";
import { runProgram } from "../../helpers/programs.js";

/** Runs a step that must succeed, and resolves to what it printed. */
export async function succeed(command, args, options = {}) {
  const { code, stdout, stderr } = await runProgram(command, args, options);
  expect(code, stderr + stdout).toBe(0);
  return stdout;
}

/** Gives a driver its order, and resolves to the outcome. See test/client/conformance.ts. */
export async function runDriver([command, ...args], order, env = {}) {
  return JSON.parse(await succeed(command, [...args, JSON.stringify(order)], { env }));
}
