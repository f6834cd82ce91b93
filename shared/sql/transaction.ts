import { AsyncLocalStorage } from "node:async_hooks";
import { ACCESS, type Access } from "../clients/context.ts";
import { Refusal, unavailable } from "../http/refusals.ts";
import { checkShape, fail, is, optional, type Shape } from "../lib/shapes.ts";
import { isLost } from "./faults.ts";
import { poolFor } from "./pool.ts";
import { begin, commit, rollBack } from "./session.ts";
import { Statements } from "./statements.ts";
import { createTag, type Nest, type Sql } from "./tag.ts";

/** How a transaction runs. */
export interface TransactionOptions {
  /** Default: the database's, which is usually `"read committed"`. */
  readonly isolation?: "read committed" | "repeatable read" | "serializable";
}

/**
 * A callback's result. As in postgres.js, a list of queries stands for a list
 * of their results.
 */
export type Settled<Result> = Result extends readonly unknown[]
  ? { -readonly [At in keyof Result]: Awaited<Result[At]> }
  : Awaited<Result>;

/** The transaction or savepoint that the running code is inside. */
interface Scope {
  readonly access: Access;
  readonly statements: Statements;
  readonly parent?: Scope;
  /**
   * Its savepoints take turns, since rolling one back would undo a later one
   * too.
   */
  nested: Promise<unknown>;
  isOpen: boolean;
}

const OPTIONS: Shape<TransactionOptions> = {
  isolation: [
    optional(is("read committed", "repeatable read", "serializable")),
    '"read committed", "repeatable read" or "serializable"',
  ],
};

const current = new AsyncLocalStorage<Scope>();

/**
 * Runs `work` in one transaction, as the caller of `context`. It commits when
 * `work` returns, and rolls back when that throws or one of its statements
 * fails. Inside another transaction of the same request, it is a savepoint.
 *
 * @example
 * ```ts
 * import { guard } from "../lean.ts";
 * import { transaction } from "../sql.ts";
 *
 * guard({ allow: "user" }, async (_request, context) => {
 *   const notes = await transaction(context, async (sql) => {
 *     await sql`delete from notes where expires_at < ${new Date()}`;
 *     return sql`select id, body from notes`;
 *   });
 *   return Response.json(notes);
 * });
 * ```
 */
export async function transaction<Result>(
  context: { readonly caller: unknown },
  work: (sql: Sql) => Result,
  options: TransactionOptions = {},
): Promise<Settled<Result>> {
  const access = (context as { [ACCESS]?: () => Access })?.[ACCESS]?.();
  if (!access) fail("transaction needs the handler's whole context");
  if (typeof work !== "function") fail("transaction needs a callback");
  checkShape("transaction's options", options, OPTIONS);
  const { isolation } = options;

  // On a second connection it would wait for this one's locks, or for a place
  // in the pool.
  const outer = innermost((scope) => scope.access === access);
  if (isolation) {
    outer?.statements.checkNestedMode(`isolation level ${isolation}`);
  }
  const done = outer ? nest(outer, work) : outermost(access, work, isolation);
  return await done as Settled<Result>;
}

async function outermost(
  access: Access,
  work: Parameters<Nest>[0],
  isolation: string | undefined,
): Promise<unknown> {
  const pool = await poolFor(access.environment.read);
  const session = await begin(pool, access.claims, isolation);
  const statements = new Statements(session, isolation);
  try {
    const result = await run({ access, statements }, work);
    statements.isOpen = false;
    if (session.connection.status === "I") {
      throw new Error("A statement ended the transaction before its time.");
    }
    if (statements.awaitsCommit) {
      throw new Error("A nested transaction was begun, and never ended.");
    }
    await commit(session);
    return result;
  } catch (error) {
    statements.isOpen = false;
    await rollBack(session);
    const isAnswer = error instanceof Response || error instanceof Refusal;
    const isOutage = session.connection.closed &&
      (isLost(error) || isLost(statements.failure));
    throw isOutage && !isAnswer
      ? unavailable("The connection to Postgres was lost in a transaction.")
      : error;
  } finally {
    session.sql.release();
  }
}

function nest(outer: Scope, work: Parameters<Nest>[0]): Promise<unknown> {
  const { statements } = outer;
  const send = (text: string): Promise<unknown> =>
    statements.adopt(statements.session.sql.unsafe(text));
  const done = outer.nested.then(async () => {
    await send("savepoint keygate");
    const { failure } = statements;
    try {
      const result = await run(outer, work);
      await send("release keygate");
      return result;
    } catch (error) {
      await send("rollback to keygate; release keygate");
      statements.failure = failure;
      throw error;
    }
  });
  outer.nested = done.catch(() => {});
  return done;
}

/** Calls `work`, and waits for whatever it has begun and not awaited. */
async function run(
  base: Pick<Scope, "access" | "statements">,
  work: Parameters<Nest>[0],
): Promise<unknown> {
  const { statements } = base;
  const scope: Scope = {
    ...base,
    parent: current.getStore(),
    nested: Promise.resolve(),
    isOpen: true,
  };
  const sql = createTag(
    statements,
    // An outer `sql` may be used inside a savepoint, which must not wait for
    // itself.
    (inner) =>
      nest(innermost((open) => open.statements === statements) ?? scope, inner),
  );
  let result: unknown;
  try {
    result = await current.run(scope, async () => {
      const given = work(sql);
      return await (Array.isArray(given) ? Promise.all(given) : given);
    });
  } finally {
    scope.isOpen = false;
    await scope.nested;
    await statements.drained();
  }
  // Postgres has given up on the transaction, so returning would report a
  // success that is none.
  if (statements.failure) throw statements.failure;
  return result;
}

function innermost(fits: (scope: Scope) => boolean): Scope | undefined {
  let scope = current.getStore();
  while (scope && !(scope.isOpen && fits(scope))) scope = scope.parent;
  return scope;
}
