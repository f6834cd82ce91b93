import { readFile } from "node:fs/promises";
import type { postgres } from "./driver.ts";
import type { Statements } from "./statements.ts";

/**
 * postgres.js's tag and its helpers, for the length of one transaction.
 *
 * @ignore
 */
export type Sql =
  & postgres.ISql
  & Pick<postgres.TransactionSql, "savepoint" | "begin">;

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
  // A name or a mode may come first. Neither means anything to a savepoint.
  const savepoint = (...args: unknown[]): Promise<unknown> =>
    nest(args.at(-1) as Parameters<Nest>[0]);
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
    savepoint,
    begin: savepoint,
    // Drizzle writes to these. The pool's own would hold the password, and be
    // shared with other callers.
    options: { parsers: statements.parsers, serializers: {} },
  }) as unknown as Sql;
  return sql;
}
