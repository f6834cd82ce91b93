import { type Engine, EngineStopped, type Sql } from "./engine/mod.ts";

/** One who uses the session, and whose state nobody else may meet. */
export interface Tenant {
  /** Puts its state back, in a session that is as good as new. */
  enter?(engine: Engine): Promise<void>;
  /** Notes its state, before that is wiped. */
  leave?(engine: Engine): Promise<void>;
}

/** The sole use of the session, until it is released. */
export interface Lease {
  readonly engine: Engine;
  release(): void;
}

/** Lets others have the session until a promise settles, and gives the engine that is then in use. */
export type StandAside = (until: Promise<unknown>) => Promise<Engine>;

/**
 * An engine that has stopped is built anew, but not over and over, since each
 * time takes seconds.
 */
const REBUILDS = { most: 3, perMilliseconds: 300_000 };

/** Shares PGlite's one session: one tenant at a time, in the order of asking. */
export class Session {
  #engine: Engine;
  readonly #rebuild: () => Promise<Engine>;
  #rebuiltAt: number[] = [];
  #tenant: Tenant | undefined;
  #queue: Promise<void> = Promise.resolve();
  #waiting = 0;
  readonly #release = new Set<() => void>();
  #closed = false;
  #rebuilding: Promise<unknown> | undefined;

  constructor(engine: Engine, rebuild: () => Promise<Engine>) {
    this.#engine = engine;
    this.#rebuild = rebuild;
  }

  /** Whether somebody waits for the present lease to end. */
  get wanted(): boolean {
    return this.#waiting > 0;
  }

  async lease(tenant: Tenant): Promise<Lease> {
    const { promise, resolve: release } = Promise.withResolvers<void>();
    const earlier = this.#queue;
    this.#queue = promise;
    this.#release.add(release);
    promise.then(() => this.#release.delete(release));
    this.#waiting++;
    await earlier;
    this.#waiting--;
    try {
      await this.#admit(tenant);
      return { engine: this.#engine, release };
    } catch (error) {
      release();
      throw error;
    }
  }

  /** Does some work under a lease of its own. */
  async use<Value>(
    tenant: Tenant,
    work: (engine: Engine, standAside: StandAside) => Promise<Value>,
  ): Promise<Value> {
    let lease = await this.lease(tenant);
    try {
      return await work(lease.engine, async (until) => {
        lease.release();
        await Promise.allSettled([until]);
        lease = await this.lease(tenant);
        return lease.engine;
      });
    } finally {
      lease.release();
    }
  }

  /** Waits for nobody: work that is under way fails. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const release of this.#release) release();
    await this.#rebuilding?.catch(() => {});
    await this.#engine.stop();
  }

  async #admit(tenant: Tenant): Promise<void> {
    const now = performance.now();
    this.#rebuiltAt = this.#rebuiltAt.filter((time) =>
      now - time < REBUILDS.perMilliseconds
    );
    if (
      this.#engine.stopped && !this.#closed &&
      this.#rebuiltAt.length < REBUILDS.most
    ) {
      this.#rebuiltAt.push(now);
      this.#tenant = undefined;
      await (this.#rebuilding = this.#rebuild().then((engine) =>
        this.#engine = engine
      ));
    }
    if (this.#closed || this.#engine.stopped) {
      throw new EngineStopped("The database is stopped");
    }
    if (tenant === this.#tenant) return;
    const last = this.#tenant;
    this.#tenant = undefined;
    await this.#engine.exec("rollback");
    try {
      await last?.leave?.(this.#engine);
    } finally {
      await resetSession(this.#engine);
    }
    await tenant.enter?.(this.#engine);
    this.#tenant = tenant;
  }
}

/**
 * Undoes `set`. PGlite's session has no user to go back to, and never reads
 * `alter database … set`.
 */
export const RESET_SETTINGS = `
  set session authorization postgres; reset role; reset all;
  select pg_catalog.set_config(option_name, option_value, false)
  from pg_catalog.pg_db_role_setting, pg_catalog.pg_options_to_table(setconfig)
  where setrole in (0, 'postgres'::pg_catalog.regrole) and option_name ~ '^(search_path|.+[.].+)$'
  order by setrole`;

/** Makes the session, outside a transaction, as that of a new connection. */
export async function resetSession(sql: Sql): Promise<void> {
  await sql.exec(`${RESET_SETTINGS};
    close all; deallocate all; unlisten *; discard temp; discard sequences;
    select pg_catalog.pg_advisory_unlock_all()`);
}
