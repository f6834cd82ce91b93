import { Buffer } from "node:buffer";
import { Connection } from "./connection.ts";
import { ScratchClient } from "./scratch_client.ts";
import { ScratchSession, type Venue } from "./scratch_session.ts";

export type { Executed, Venue } from "./scratch_session.ts";

/**
 * Takes what a client wrote to one of its connections, and gives all that Postgres has to say to
 * it, both in base64. `undefined` is the end, in either direction. One call at a time only.
 */
export type Relay = (
  connection: number,
  data: string | undefined,
  venue?: Venue,
) => Promise<string | undefined>;

/**
 * Serves connections whose bytes come by another way than a port. A connection outlasts a venue,
 * with its settings and prepared statements, and each statement runs in the venue that came with it.
 */
export function openRelay(): Relay {
  const feeds = new Map<number, ReturnType<typeof connect>>();
  let current: Venue | undefined;
  return async (connection, data, venue) => {
    current = venue;
    if (data === undefined) return void feeds.delete(connection);
    const feed = feeds.get(connection) ?? connect(() => current);
    feeds.set(connection, feed);
    return (await feed(Buffer.from(data, "base64")))?.toString("base64");
  };
}

function connect(
  venue: () => Venue | undefined,
): (bytes: Uint8Array) => Promise<Buffer | undefined> {
  const written: Uint8Array[] = [];
  let input = Promise.withResolvers<Uint8Array>();
  let answered = (): void => {};
  let isOver = false;

  // The server has said all that it has to say when it asks for more.
  async function* readable(): AsyncGenerator<Uint8Array> {
    for (;; answered()) {
      const bytes = await input.promise;
      input = Promise.withResolvers();
      yield bytes;
    }
  }
  const write = (bytes: Uint8Array): Promise<number> =>
    Promise.resolve(written.push(bytes) && bytes.length);
  new Connection({ readable: readable(), write })
    .serve(
      undefined,
      (settings) => new ScratchClient(new ScratchSession(venue, settings)),
    )
    .finally(() => {
      isOver = true;
      answered();
    });

  return async (bytes) => {
    if (!isOver) {
      await new Promise<void>((resolve) => {
        answered = resolve;
        input.resolve(bytes);
      });
    }
    return isOver && written.length === 0
      ? undefined
      : Buffer.concat(written.splice(0));
  };
}
