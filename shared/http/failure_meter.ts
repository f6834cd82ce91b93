import { Refusal, type RefusalCode } from "./refusals.ts";
import { Cache } from "../lib/cache.ts";
import { within } from "../lib/waiting.ts";

const FAILURES_A_MINUTE = 30;
const MINUTE_MS = 60_000;
/** However close a source is to the limit, its honest calls keep moving. */
const ALWAYS_AT_ONCE = 4;
const SOURCES = 10_000;

/** What a meter counts, and what it tells the log. */
export interface MeterOptions {
  readonly failures: readonly RefusalCode[];
  readonly tooMany: string;
  readonly deadlineMs: number;
  readonly late: Refusal;
}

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
  #answeredAt = 0;

  constructor(readonly options: MeterOptions) {}

  /** The call's result, or a refusal. With no source, nothing is counted. */
  async run<Result>(
    source: string | undefined,
    arrivedAt: number,
    call: () => Promise<Result>,
  ): Promise<Result | Refusal> {
    if (!source) return await this.#inTime(call, arrivedAt);
    const line = this.#busy.get(source) ?? { running: 0, queue: [] };
    this.#busy.set(source, line);
    const turn = new Promise<void>((resolve) => line.queue.push(resolve));
    this.#advance(source);
    await turn;
    try {
      const failures = this.#failures.get(source);
      if (failures && failures.count >= FAILURES_A_MINUTE) {
        return new Refusal("rate_limited", {
          retryAfter: Math.ceil((failures.until - Date.now()) / 1000) || 1,
          message: this.options.tooMany,
        });
      }
      const result = await this.#inTime(call, arrivedAt);
      const code = result instanceof Refusal && result.code;
      if (code && this.options.failures.includes(code)) this.#count(source);
      return result;
    } finally {
      line.running--;
      this.#advance(source);
    }
  }

  /** While the server is answering, waiting for a turn is no outage. */
  async #inTime<Result>(
    call: () => Promise<Result>,
    since: number,
  ): Promise<Result | Refusal> {
    const { deadlineMs, late } = this.options;
    const left = Math.max(since, this.#answeredAt) + deadlineMs - Date.now();
    if (left <= 0) return late;
    const result = await within<Result | Refusal>(call(), left, late);
    const code = result instanceof Refusal && result.code;
    if (code !== "upstream_unavailable") this.#answeredAt = Date.now();
    return result;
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
