import type { Bookkeeping } from "./bookkeeping.ts";
import type { RuledKey } from "../keys/keyring.ts";
import type { Log } from "../logs/log.ts";
import { Refusal } from "../http/refusals.ts";
import { inBackground } from "../lib/waiting.ts";

/** Told of each admission of a key. */
export type UsageNote = (request: Request, key: RuledKey, now: number) => void;

const EVERY_MS = 60_000;
const TIMEOUT_MS = 5_000;

/**
 * Logs a key's first admission in each minute and, given `books`, records it in
 * Postgres too.
 */
export function createUsage(
  log: Log,
  books?: Bookkeeping,
): UsageNote {
  const notedAt = new Map<RuledKey, number>();
  return (request, key, now) => {
    if (now - (notedAt.get(key) ?? -Infinity) < EVERY_MS) return;
    notedAt.set(key, now);
    log({ level: "info", event: "admitted", key: key.label });
    if (!books) return;
    const args = {
      ...key.description,
      function_slug: books.functionName(request),
    };
    inBackground(
      books.call("keygate_record_usage", args, TIMEOUT_MS).then((answer) => {
        if (!(answer instanceof Refusal)) return;
        const { code, detail } = answer;
        log({
          level: "error",
          event: "usage_not_recorded",
          code,
          key: key.label,
          ...detail,
        });
      }),
    );
  };
}
