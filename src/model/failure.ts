import { compact } from "../core/json.ts";
import type { FailureCause, FailureFault } from "./events.ts";

/** What is known of why a message failed, beside the words of its reason. */
export interface Failure {
  /** The provider's own code. */
  readonly code?: string;
  readonly fault?: FailureFault;
  readonly cause?: FailureCause;
}

/** Fills in whichever of the fault and the cause follows from the other. */
export function toFailure({ code, fault, cause }: Failure): Failure | undefined {
  if ((code ?? fault ?? cause) === undefined) return undefined;
  const causeOfFault = fault === "sender" ? "account" : fault === "message" ? undefined : fault;
  const faultOfCause = cause && (cause === "account" ? cause : "recipient");
  return compact({ code, fault: fault ?? faultOfCause, cause: cause ?? causeOfFault });
}
