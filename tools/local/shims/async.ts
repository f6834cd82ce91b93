// Stands in for std/async's `delay` and `retry`.
import { setTimeout } from "node:timers/promises";

export function delay(
  ms: number,
  { signal }: { signal?: AbortSignal } = {},
): Promise<void> {
  return setTimeout(ms, undefined, { signal });
}

export class RetryError extends Error {}

export async function retry<Result>(
  work: () => Result,
  { maxAttempts = 5, minTimeout = 1000, maxTimeout = 60_000, multiplier = 2 } =
    {},
): Promise<Result> {
  for (let attempt = 1;; attempt++) {
    try {
      return await work();
    } catch (cause) {
      if (attempt >= maxAttempts) {
        throw new RetryError(`Gave up after ${attempt} attempts.`, { cause });
      }
      await delay(
        Math.min(minTimeout * multiplier ** (attempt - 1), maxTimeout),
      );
    }
  }
}
