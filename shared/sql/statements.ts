import { fail } from "../lib/shapes.ts";
import { opened, type Query } from "./driver.ts";
import { endsTransaction } from "./endings.ts";
import { typeParameters } from "./parameters.ts";
import type { Session } from "./session.ts";

/**
 * The statements of one transaction. They go out one at a time, and only while
 * it lasts.
 */
export class Statements {
  /**
   * How results are read, by type. Drizzle changes these, and does so for this
   * transaction alone.
   */
  readonly parsers: Record<string, unknown> = {};
  /** The error that spoilt the transaction, even if the handler caught it. */
  failure: unknown;
  isOpen = true;
  /** Whether a reserved `sql` has sent `begin`, and not yet its end. */
  awaitsCommit = false;
  #last: Promise<unknown> = Promise.resolve();
  /** Set by a statement that would have ended the transaction. */
  #halt?: Error;

  constructor(
    readonly session: Session,
    readonly isolation: string | undefined,
  ) {}

  /** Throws unless a savepoint has that mode anyway. */
  checkNestedMode(mode: string): void {
    const words = mode.trim().toLowerCase().replace(/\s+/g, " ");
    if (words && words !== `isolation level ${this.isolation}`) {
      fail(
        "a nested transaction is a savepoint, and cannot have a mode or an isolation level of its own",
      );
    }
  }

  /** Puts one of the driver's queries in line for when it is awaited. */
  adopt<Pending extends PromiseLike<unknown>>(pending: Pending): Pending {
    const send = opened(pending).handler;
    // A query that is made from this one, by `join`, inherits the handler.
    opened(pending).handler = Object.assign((query: Query) => {
      if (!this.isOpen) return query.reject(ended());
      // Older versions of Supavisor hang on a statement that is sent before the
      // last is answered.
      this.#last = this.#last.then(() => this.#run(query, send));
    }, send);
    return pending;
  }

  /** Resolves once all that was sent has been answered. */
  async drained(): Promise<void> {
    for (let seen; seen !== this.#last;) await (seen = this.#last);
  }

  async #run(query: Query, send: Query["handler"]): Promise<void> {
    const { connection } = this.session;
    const wasSpoilt = connection.status === "E";
    const answered = query.then(() => {
      // Only a rollback to a savepoint succeeds then, and that mends it.
      if (wasSpoilt) this.failure = undefined;
    }, (error) => this.failure ??= error);
    try {
      if (this.#halt) throw this.#halt;
      if (connection.status === "I") throw ended();
      // One part of a batch can change how the next is read.
      const isStandard = !query.parts &&
        connection.parameters.standard_conforming_strings === "on";
      for (const part of query.parts ?? [query]) {
        this.#prepare(part, isStandard);
      }
      send(query);
    } catch (error) {
      query.reject(error);
    }
    // The loop over a cursor may have statements of its own.
    if (!query.cursorFn) await answered;
  }

  #prepare(query: Query, isStandard: boolean): void {
    const built = query.build();
    // It would drop the caller's role, and leave the connection's own, which
    // bypasses RLS.
    if (endsTransaction(built.text, isStandard)) {
      throw this.failure = this.#halt = new Error(
        "A transaction commits when its callback returns, and rolls back when that throws.",
      );
    }
    typeParameters(built);
    if (!query.ownParsers && Object.keys(this.parsers).length > 0) {
      query.parsers(this.parsers);
    }
  }
}

function ended(): Error {
  return new Error("The transaction has ended, so its `sql` cannot be used.");
}
