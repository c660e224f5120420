/**
 * The Messaging API and the real providers in memory, so that tests need no account and no port.
 *
 * @module
 */

export { createSimulator, type Simulator, type SimulatorOptions } from "./simulator.ts";
export {
  createProviderSimulator,
  type ProviderSimulator,
  type ProviderSimulatorOptions,
} from "./provider_simulator.ts";
export type { SimulatedMessage, SimulatedOutcome } from "./wires/wire.ts";
export type { Fault } from "./faults.ts";
