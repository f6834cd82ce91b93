// deno-lint-ignore-file no-import-prefix ban-unused-ignore ban-unknown-rule-code
// postgres.js, pinned once, and what this folder uses of it beyond its
// published types. Run the tests on real Postgres before changing the version.
import postgres from "npm:postgres@4.3.0";

export { postgres };

/** One connection of the pool. */
export interface Connection {
  /** `"I"` outside a transaction, and `"E"` in one that an error has spoilt. */
  readonly status: string;
  /** Set once it is lost. */
  readonly closed: Error | null;
  /** The settings that Postgres has reported. */
  readonly parameters: Readonly<Record<string, string | undefined>>;
  readonly lease: { kind: string };
  destroy(): void;
}

/**
 * A statement's text and its bound values. A type of 0 has the driver ask
 * Postgres for it.
 */
export interface Built {
  readonly text: string;
  readonly values: unknown[];
  readonly oids: number[];
}

/**
 * What the tag returns. It is sent when it is first awaited, by a call of its
 * `handler`.
 */
export interface Query extends Promise<unknown> {
  handler: (query: Query) => void;
  /** Set once it has been sent. */
  readonly connection?: Connection;
  /** The statements of a batch. */
  readonly parts?: Query[];
  readonly cursorFn?: unknown;
  readonly ownParsers?: unknown;
  build(): Built;
  parsers(byType: object): void;
  reject(error: unknown): void;
}

/** The driver's query, with its workings in view. */
export function opened(query: PromiseLike<unknown>): Query {
  return query as Query;
}
