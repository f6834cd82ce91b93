import type { Access } from "../clients/context.ts";
import { misconfigured, Refusal, unavailable } from "../http/refusals.ts";
import { type Connection, opened, type postgres } from "./driver.ts";
import { isLost, refusalFor } from "./faults.ts";
import { POOL_SIZE, reserve } from "./pool.ts";

/** A connection inside a transaction that runs as the caller. */
export interface Session {
  readonly sql: postgres.ReservedSql;
  readonly connection: Connection;
}

/** The longest wait for a transaction to begin. */
const BEGIN_MS = 4_800;
const LATE = unavailable(
  "No connection to Postgres came within 5 s: the pool is full, or the database does not answer.",
);

/**
 * `auth.uid()` and its kin read the older settings first, so one that somebody
 * left on a pooler's connection would otherwise beat the claims.
 */
const BECOME_CALLER = `select
  pg_catalog.set_config('role', $1, true),
  pg_catalog.set_config('request.jwt.claims', $2, true),
  pg_catalog.set_config('request.jwt.claim', '', true),
  pg_catalog.set_config('request.jwt.claim.role', $1, true),
  pg_catalog.set_config('request.jwt.claim.sub', $3, true),
  pg_catalog.set_config('request.jwt.claim.email', $4, true)`;
const TEXT = 25;

/**
 * Drops all that could outlive a transaction. It is `discard all`, which cannot
 * share a round trip, less the statements that a pooler has prepared for
 * others.
 */
const FORGET = `
  close all; reset session authorization; reset role; reset all;
  unlisten *; discard temp; discard sequences;
  do $$ declare made text; begin
    perform pg_catalog.pg_advisory_unlock_all();
    for made in select name from pg_catalog.pg_prepared_statements where from_sql loop
      execute pg_catalog.format('deallocate %I', made);
    end loop;
  end $$`;

/** Takes two round trips. It throws a refusal, and then nothing has run. */
export async function begin(
  pool: postgres.Sql,
  claims: Access["claims"],
  isolation: string | undefined,
): Promise<Session> {
  // To Postgres, that role is the connection's own, which bypasses RLS.
  if (claims.role === "none") throw misconfigured('"none" is not a role.');
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), BEGIN_MS);
  try {
    // After a restart, each idle connection may turn out to be dead.
    for (let tries = 0; tries <= POOL_SIZE; tries++) {
      const sql = await reserve(pool, late.signal);
      const session = await beginOn(sql, claims, isolation, late.signal);
      if (session) return session;
    }
    throw unavailable("Postgres keeps closing the connection.");
  } catch (error) {
    if (error instanceof Refusal) throw error;
    throw late.signal.aborted ? LATE : refusalFor(error);
  } finally {
    clearTimeout(timer);
  }
}

/** Undefined if the connection is dead. */
async function beginOn(
  sql: postgres.ReservedSql,
  claims: Access["claims"],
  isolation: string | undefined,
  late: AbortSignal,
): Promise<Session | undefined> {
  const { role, sub, email } = claims as Record<string, unknown>;
  const values = [role, JSON.stringify(claims), sub, email].map((value) =>
    sql.typed(typeof value === "string" ? value : "", TEXT)
  );
  const first = opened(
    sql.unsafe(isolation ? `begin isolation level ${isolation}` : "begin"),
  );
  // A full pooler takes the statement and says nothing, as a dead network does.
  const giveUp = (): void => first.connection?.destroy();
  late.addEventListener("abort", giveUp);
  try {
    await first;
    await sql.unsafe(BECOME_CALLER, values);
    const connection = first.connection as Connection;
    // Told this, the driver lets other statements run while a cursor is open.
    connection.lease.kind = "transaction";
    return { sql, connection };
  } catch (error) {
    // A pooler may report a failed login only now, and hang up.
    const isDead = isLost(error) && refusalFor(error).code !== "misconfigured";
    giveUp();
    sql.release();
    if (isDead) return undefined;
    throw error;
  } finally {
    late.removeEventListener("abort", giveUp);
  }
}

/**
 * Takes one round trip. Deferred triggers run first, while the role is still
 * the caller's, and the commit comes last, so that an error means that there
 * was none.
 */
export async function commit({ sql }: Session): Promise<void> {
  await sql.unsafe(`set constraints all immediate; ${FORGET}; commit`);
}

/** Never throws. A connection that cannot be cleaned is closed. */
export async function rollBack({ sql, connection }: Session): Promise<void> {
  const timer = setTimeout(() => connection.destroy(), BEGIN_MS);
  await sql.unsafe(`rollback; ${FORGET}`).catch(() => connection.destroy());
  clearTimeout(timer);
}
