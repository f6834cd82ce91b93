import type { Api } from "./api/mod.ts";
import type { Engine } from "./engine/mod.ts";
import type { Lease, Session } from "./session.ts";

/** A view of the database whose writes nobody else sees, and which are undone at the end. */
export interface Scratch extends AsyncDisposable {
  fetch(request: Request): Promise<Response>;
  /** Runs SQL as a superuser. A throw undoes it. The work must put back any role that it sets. */
  use<Value>(work: (engine: Engine) => Promise<Value>): Promise<Value>;
  /** Keeps its transaction open from the next use on, as a write does, so that savepoints last. */
  hold(): void;
  /** Whether Postgres has written anything for it. */
  readonly wrote: boolean;
  /** How often it has been used. What was read of it holds until that changes. */
  readonly uses: number;
  /** Once it has written, everybody else waits until this is called. */
  close(): Promise<void>;
}

/**
 * A scratch is one transaction that is never committed. Until it writes, it
 * holds nothing between requests.
 */
export function openScratch(session: Session, api: Api): Scratch {
  let lease: Lease | undefined;
  let wrote = false;
  let uses = 0;
  let held = false;
  let closed = false;
  let queue: Promise<unknown> = Promise.resolve();
  const inTurn = <Value>(work: () => Promise<Value>): Promise<Value> => {
    const done = queue.then(work);
    queue = done.catch(() => {});
    return done;
  };
  const undo = async (): Promise<void> => {
    await lease?.engine.exec("rollback").catch(() => {});
    lease?.release();
    lease = undefined;
  };

  const use = <Value>(
    work: (engine: Engine) => Promise<Value>,
  ): Promise<Value> =>
    inTurn(async () => {
      if (closed) throw new Error("The scratch is closed");
      uses++;
      const fresh = !lease;
      const { engine } = lease ??= await session.lease(api);
      try {
        await engine.exec(`${fresh ? "begin;" : ""} savepoint request`);
        const value = await work(engine);
        if (wrote) return value;
        const { rows: [{ id }] } = await engine.exec(
          "select pg_catalog.pg_current_xact_id_if_assigned() as id",
        );
        wrote = id !== null;
        return value;
      } catch (error) {
        // What failed wrote nothing, though it may have been given a transaction id.
        if ((wrote || held) && !engine.stopped) {
          await engine.exec("rollback to request");
        }
        throw error;
      } finally {
        if (!wrote && !held || engine.stopped) await undo();
      }
    });

  const fetch = (request: Request): Promise<Response> =>
    api.fetch(request, (answer) =>
      use(async (engine) => {
        const response = await answer(engine, true);
        if (response.status >= 400) throw response;
        return response;
      }).catch((error) =>
        error instanceof Response ? error : Promise.reject(error)
      ));
  const close = (): Promise<void> => {
    closed = true;
    // With no lease there is nothing to undo, and a request that waits for one
    // must not hold this up.
    const undone = inTurn(undo);
    return lease ? undone : Promise.resolve();
  };
  return {
    fetch,
    use,
    hold: () => void (held = true),
    get wrote() {
      return wrote;
    },
    get uses() {
      return uses;
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
