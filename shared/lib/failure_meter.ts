import { Cache } from "./cache.ts";

const FAILURES_A_MINUTE = 30;
const MINUTE_MS = 60_000;
/** However close a source is to the limit, its honest calls keep moving. */
const ALWAYS_AT_ONCE = 4;
const SOURCES = 10_000;

/**
 * Lets each source cause about 30 failed calls a minute. A call under way may
 * yet fail, so a burst takes turns; calls that succeed are never turned away
 * for their number.
 */
export class FailureMeter {
  readonly #failures = new Cache<{ count: number; until: number }>(SOURCES);
  readonly #busy = new Map<
    string,
    { running: number; queue: (() => void)[] }
  >();

  /**
   * The call's result, or the seconds to wait if the source has no failures
   * left.
   */
  async run<Result extends object | undefined>(
    source: string,
    call: () => Promise<Result>,
    isFailure: (result: Result) => boolean,
  ): Promise<Result | number> {
    const line = this.#busy.get(source) ?? { running: 0, queue: [] };
    this.#busy.set(source, line);
    const turn = new Promise<void>((resolve) => line.queue.push(resolve));
    this.#advance(source);
    await turn;
    try {
      const failures = this.#failures.get(source);
      if (failures && failures.count >= FAILURES_A_MINUTE) {
        return Math.ceil((failures.until - Date.now()) / 1000) || 1;
      }
      const result = await call();
      if (isFailure(result)) this.#count(source);
      return result;
    } finally {
      line.running--;
      this.#advance(source);
    }
  }

  #advance(source: string): void {
    const line = this.#busy.get(source);
    if (!line) return;
    const left = FAILURES_A_MINUTE - (this.#failures.get(source)?.count ?? 0);
    const room = Math.max(left, ALWAYS_AT_ONCE) - line.running;
    for (const start of line.queue.splice(0, room)) {
      line.running++;
      start();
    }
    if (line.running === 0) this.#busy.delete(source);
  }

  #count(source: string): void {
    const { count, until } = this.#failures.get(source) ??
      { count: 0, until: Date.now() + MINUTE_MS };
    this.#failures.set(source, { count: count + 1, until }, until);
  }
}
