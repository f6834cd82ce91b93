import { readFile } from "node:fs/promises";
import { fail } from "../lib/shapes.ts";
import type { postgres } from "./driver.ts";
import { reservation } from "./reserved.ts";
import type { Statements } from "./statements.ts";

/**
 * postgres.js's tag and its helpers, for the length of one transaction.
 *
 * @ignore
 */
export type Sql =
  & postgres.ISql
  & Pick<postgres.TransactionSql, "savepoint" | "begin">
  & {
    /** One statement in a savepoint of its own. */
    savepoint(
      strings: TemplateStringsArray,
      ...values: unknown[]
    ): Promise<postgres.RowList<postgres.Row[]>>;
    /** The same transaction again, for Kysely. */
    reserve(): Promise<Sql & { release(): void }>;
    /** Does nothing, since the connection is the pool's. */
    end(): Promise<void>;
  };

/** Runs a callback inside a savepoint. */
export type Nest = (work: (sql: Sql) => unknown) => Promise<unknown>;

/**
 * The driver's tag, with its queries put in line, and without the means to give
 * the connection away.
 */
export function createTag(statements: Statements, nest: Nest): Sql {
  const driver = statements.session.sql;
  const inLine = (make: unknown) => (...args: unknown[]): unknown => {
    const made = (make as (...args: unknown[]) => unknown)(...args);
    // The tag also makes identifiers and lists of values, which are never sent.
    return made instanceof Promise ? statements.adopt(made) : made;
  };
  const nestLast = (args: unknown[]): Promise<unknown> => {
    const work = args.at(-1);
    if (typeof work !== "function") fail("a savepoint needs a callback");
    return nest(work as Parameters<Nest>[0]);
  };
  const { types, typed, identifier, json } = driver;
  const sql = Object.assign(inLine(driver), {
    types,
    typed,
    identifier,
    json,
    unsafe: inLine(driver.unsafe),
    batch: inLine(driver.batch),
    file: async (path: string, values?: []) =>
      await sql.unsafe(await readFile(path, "utf8"), values),
    notify: async (channel: string, payload: string) =>
      await sql`select pg_notify(${channel}, ${String(payload)})`,
    // A name may come first, and is of no use.
    savepoint: async (...args: unknown[]) =>
      await (Array.isArray(args[0])
        ? nest((inner) => Reflect.apply(inner, undefined, args))
        : nestLast(args)),
    async begin(...args: unknown[]) {
      if (args.length > 1) statements.checkNestedMode(String(args[0] ?? ""));
      return await nestLast(args);
    },
    reserve() {
      const own = reservation(statements, inLine(driver.unsafe) as never);
      return Promise.resolve(Object.assign(createTag(statements, nest), own));
    },
    end: () => Promise.resolve(),
    // Drizzle writes to these. The pool's own would hold the password, and be
    // shared with other callers.
    options: { parsers: statements.parsers, serializers: {} },
  }) as unknown as Sql;
  return sql;
}
