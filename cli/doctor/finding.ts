/** The result of one check. */
export interface Finding {
  check: string;
  /** `unknown` means that the check cannot be made here, which is no fault. */
  result: "ok" | "fault" | "unknown";
  /** What was seen. For a fault, it also says how to mend it. */
  detail: string;
}

/** Makes the findings of the check with this name. */
export function findingsOf(check: string): Record<Finding["result"], (detail: string) => Finding> {
  const as = (result: Finding["result"]) => (detail: string): Finding => ({
    check,
    result,
    detail,
  });
  return { ok: as("ok"), fault: as("fault"), unknown: as("unknown") };
}

/** A URL without the parts in which a credential can be. */
export function withoutCredentials(text: string): string {
  const url = URL.parse(text);
  return url ? url.origin + url.pathname.replace(/\/$/, "") : "an address that is no URL";
}

/** How long each check waits for an answer. */
export const CHECK_TIMEOUT_MS = 10_000;
