import { createRedactor } from "./redact.ts";
import type { LogEvent, Policy } from "../types.ts";
import { inBackground, pause } from "../lib/waiting.ts";

/** Reports an event. It never throws. */
export type Log = (event: LogEvent) => void;

/**
 * What the decision has learnt so far, for the log: the key to name, and the
 * credentials to hide.
 */
export interface Trail {
  key: LogEvent["key"];
  readonly hidden: string[];
}

// The platform keeps 100 lines per 10 s. Any 10 s touch two windows at most, so
// a window gets under half of that.
const WINDOW_MS = 10_000;

/**
 * How full a window may be for an event still to be written. A flood of one
 * kind leaves room for the rarer kinds.
 */
function ceilingFor({ level, event, code }: LogEvent): number {
  if (event === "admitted") return 48;
  if (event === "handler_failed") return 36;
  if (code?.startsWith("secret_key_in")) return 28;
  return level === "warn" && event === "refused" ? 18 : 24;
}

/** The platform's limit is per worker, so all guards share this. */
const budget = { openedAt: 0, written: 0, dropped: 0 };

/**
 * Wraps the policy's `log` so that it sees no secrets and can break no request.
 */
export function createLog(
  option: Policy["log"],
  secrets: readonly string[],
): Log {
  if (option === false) return () => {};
  const redact = createRedactor(secrets);
  const write = option ?? writeToConsole;
  return (event) => {
    try {
      const result = write(
        event.message ? { ...event, message: redact(event.message) } : event,
      );
      if (result) inBackground(Promise.resolve(result));
    } catch {
      // There is nowhere left to report this.
    }
  };
}

function writeToConsole(event: LogEvent): void {
  const now = Date.now();
  if (Math.abs(now - budget.openedAt) >= WINDOW_MS) {
    reportDropped();
    Object.assign(budget, { openedAt: now, written: 0 });
  }
  if (budget.written < ceilingFor(event)) {
    budget.written++;
    console[event.level](JSON.stringify(event));
  } else if (budget.dropped++ === 0) {
    // The flood may be the last thing that this worker sees.
    inBackground(pause(budget.openedAt + WINDOW_MS - now).then(reportDropped));
  }
}

function reportDropped(): void {
  if (budget.dropped === 0) return;
  const message =
    `${budget.dropped} events were dropped to stay within the log limit.`;
  budget.dropped = 0;
  console.warn(
    JSON.stringify(
      { level: "warn", event: "logs_dropped", message } satisfies LogEvent,
    ),
  );
}
