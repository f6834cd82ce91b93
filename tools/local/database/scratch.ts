import type { Api } from "./api/mod.ts";
import type { Lease, Session } from "./session.ts";

/** A view of the database whose writes nobody else sees, and which are undone at the end. */
export interface Scratch extends AsyncDisposable {
  fetch(request: Request): Promise<Response>;
  /** Whether Postgres has written anything for it. */
  readonly wrote: boolean;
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

  const fetch = (request: Request): Promise<Response> =>
    api.fetch(request, (answer) =>
      inTurn(async () => {
        if (closed) throw new Error("The scratch is closed");
        const fresh = !lease;
        const { engine } = lease ??= await session.lease(api);
        try {
          await engine.exec(`${fresh ? "begin;" : ""} savepoint request`);
          const response = await answer(engine, true);
          // A request that failed wrote nothing, though it may have been given a transaction id.
          if (response.status >= 400) await engine.exec("rollback to request");
          else {
            const { rows: [{ id }] } = await engine.exec(
              "select pg_catalog.pg_current_xact_id_if_assigned() as id",
            );
            wrote ||= id !== null;
          }
          return response;
        } finally {
          if (!wrote || engine.stopped) await undo();
        }
      }));
  const close = (): Promise<void> => {
    closed = true;
    // With no lease there is nothing to undo, and a request that waits for one
    // must not hold this up.
    const undone = inTurn(undo);
    return lease ? undone : Promise.resolve();
  };
  return {
    fetch,
    get wrote() {
      return wrote;
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
