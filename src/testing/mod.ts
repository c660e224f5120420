/**
 * The Messaging API in memory, so that tests need no port and no Docker.
 *
 * @module
 */

export { createSimulator, type Simulator, type SimulatorOptions } from "./simulator.ts";
export type { Fault } from "./faults.ts";
