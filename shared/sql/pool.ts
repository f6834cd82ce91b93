import { misconfigured } from "../http/refusals.ts";
import { pause } from "../lib/waiting.ts";
import type { Read } from "../setup/variables.ts";
import { readCertificates, tlsOptions } from "./certificates.ts";
import { postgres } from "./driver.ts";
import { connectSecurely, NEEDS_OWN_TLS } from "./tls.ts";

/**
 * Every worker has a pool of its own, and a small project has 60 connections in
 * all.
 */
export const POOL_SIZE = 5;
/**
 * By default the driver's pauses grow to 20 s, for which a restarted database
 * would stay unused.
 */
const RECONNECT_MS = 200;

/**
 * An `@` after the host means a password with a bare `/` or `?`, part of which
 * would pass for the host.
 */
const DATABASE_URL = /^postgres(ql)?:\/\/[^/?]*([/?][^@]*)?$/i;
/**
 * The dashboard adds these for other drivers, and Postgres would refuse them.
 */
const FOREIGN_PARAMETERS = ["pgbouncer", "connection_limit", "supa"];

const OPTIONS = {
  max: POOL_SIZE,
  // A transaction pooler cannot keep named statements.
  prepare: false,
  connect_timeout: 4,
  idle_timeout: 20,
  backoff: () => RECONNECT_MS / 1000,
  // A notice can quote a caller's data.
  onnotice: () => {},
  // Otherwise the first custom type is looked up in mid-transaction, on a
  // second connection, which a full pooler would never grant.
  eager_types: true,
  // Idle connections keep no script or test from ending.
  unref_sockets: true,
  connection: { application_name: "keygate" },
};

const pools = new Map<string, Promise<postgres.Sql>>();
const firstUses = new WeakMap<postgres.Sql, Promise<void>>();

/**
 * This worker's pool for the project's database. It throws a refusal that never
 * quotes the URL.
 */
export async function poolFor(read: Read): Promise<postgres.Sql> {
  const variable = read("KEYGATE_DB_URL")
    ? "KEYGATE_DB_URL"
    : "SUPABASE_DB_URL";
  const url = read(variable);
  if (!url) {
    throw misconfigured("sql.ts needs KEYGATE_DB_URL or SUPABASE_DB_URL.");
  }
  const pool = pools.get(url) ?? createPool(url, variable).catch((refusal) => {
    pools.delete(url);
    throw refusal;
  });
  pools.set(url, pool);
  return await pool;
}

/**
 * Closes this worker's connections and stops their timers, which `deno test`
 * would report as leaks. Running transactions get 5 s to finish, and a later
 * one connects again. A deployed function has no need of it.
 *
 * @example
 * ```ts
 * import { closePool } from "../sql.ts";
 *
 * await closePool();
 * ```
 */
export async function closePool(): Promise<void> {
  const closing = [...pools.values()];
  pools.clear();
  await Promise.allSettled(
    closing.map(async (pool) => (await pool).end({ timeout: 5 })),
  );
}

/** A connection for one transaction alone. */
export async function reserve(
  pool: postgres.Sql,
  signal: AbortSignal,
): Promise<postgres.ReservedSql> {
  try {
    const first = firstUses.get(pool);
    if (first) await first;
    const reserved = pool.reserve().signal(signal);
    if (!first) firstUses.set(pool, staySmallUntil(reserved, pool));
    return await reserved;
  } catch (error) {
    if (signal.aborted) throw error;
    // Between its attempts the driver repeats the last one's error, which may
    // be out of date.
    await pause(RECONNECT_MS + 50);
    return await pool.reserve().signal(signal);
  }
}

/**
 * While it reads the types, the driver would open further connections that
 * nobody needs.
 */
async function staySmallUntil(
  reserved: Promise<unknown>,
  { options }: postgres.Sql,
): Promise<void> {
  options.max = 1;
  await reserved.catch(() => {});
  options.max = POOL_SIZE;
}

async function createPool(
  given: string,
  variable: string,
): Promise<postgres.Sql> {
  const malformed = misconfigured(
    `${variable} is not a postgres:// URL. Its password may need percent-encoding.`,
  );
  if (!DATABASE_URL.test(given)) throw malformed;
  const [url, certificates] = await readCertificates(given, variable);
  try {
    const pool = postgres(url, OPTIONS);
    const { options } = pool;
    for (const name of FOREIGN_PARAMETERS) delete options.connection[name];
    if (options.ssl && certificates) {
      options.ssl = tlsOptions(options.ssl, certificates);
    }
    if (options.ssl && NEEDS_OWN_TLS) {
      Object.assign(options, { socket: connectSecurely });
    }
    return pool;
  } catch {
    throw malformed;
  }
}
