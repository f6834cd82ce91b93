import type { AnyAST, Connection } from "npm:@supabase/lite@0.11.0";
import { PgliteConnection } from "npm:@supabase/lite@0.11.0/pglite";
import {
  type DatabaseConnection,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryResult,
} from "npm:kysely@0.28.21";
import type { Sql } from "../engine/mod.ts";
import { rewriteSql, rewriteValues } from "./postgrest_dialect.ts";

/**
 * Lite's logic for Postgres. It exports only subclasses, which each start a
 * database of their own.
 */
const PostgresConnection: new (config: object) => Connection = Object
  .getPrototypeOf(PgliteConnection);

/**
 * Lite's connection, over the transaction of the request that is being answered. The caller's
 * role is set outside it, which also keeps Lite from granting every table to the API's roles.
 */
export function liteConnection(sql: Sql): Connection {
  const database: DatabaseConnection = {
    async executeQuery<Row>(
      { sql: text, parameters }: {
        sql: string;
        parameters: readonly unknown[];
      },
    ): Promise<QueryResult<Row>> {
      const { rows, affectedRows = 0 } = await sql.query<Row>(
        rewriteSql(text),
        parameters,
      );
      return { rows, numAffectedRows: BigInt(affectedRows) };
    },
    streamQuery() {
      throw new Error("PGlite does not stream");
    },
  };
  const run = (text: string) => async (): Promise<void> => {
    await sql.exec(text);
  };
  const nothing = (): Promise<void> => Promise.resolve();
  const kysely = new Kysely<unknown>({
    dialect: {
      createAdapter: () => new PostgresAdapter(),
      createIntrospector: (kysely) => new PostgresIntrospector(kysely),
      createQueryCompiler: () => new PostgresQueryCompiler(),
      createDriver: () => ({
        init: nothing,
        acquireConnection: () => Promise.resolve(database),
        beginTransaction: run("savepoint lite"),
        commitTransaction: run("release lite"),
        rollbackTransaction: run("rollback to lite; release lite"),
        releaseConnection: nothing,
        destroy: nothing,
      }),
    },
  });
  const connection = new PostgresConnection({});
  const checkRelation = connection.onPostgrestAST.bind(connection);
  return Object.assign(connection, {
    onPostgrestAST: async (tree: AnyAST) =>
      rewriteValues(
        await checkRelation(tree),
        await connection.introspect({ useCache: true }),
      ),
    kysely,
    withContext: (_caller: unknown, work: (db: Kysely<unknown>) => unknown) =>
      work(kysely),
  });
}
