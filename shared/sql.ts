/**
 * Several SQL statements in one transaction, as the caller's Postgres role and
 * with the caller's claims, so that Row Level Security applies.
 *
 * @module
 */
export {
  type Settled,
  transaction,
  type TransactionOptions,
} from "./sql/transaction.ts";
export { closePool } from "./sql/pool.ts";
export type { Sql } from "./sql/tag.ts";
