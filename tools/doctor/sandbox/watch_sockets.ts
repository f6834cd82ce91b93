import net from "node:net";
import tls from "node:tls";
import { emptyPostgres } from "./postgres.ts";
import type { Observation, Statement } from "./protocol.ts";
import { spy } from "./watch_request.ts";

const POSTGRES_PORTS = [5432, 6543];

interface Address {
  readonly host?: string;
  readonly hostname?: string;
  readonly port?: number | string;
}

/**
 * Notes each connection that the function tries, which Deno then denies.
 * Postgres is played in memory.
 */
export function watchSockets(current: () => Observation | undefined): void {
  const note = ({ host, hostname }: Address): void =>
    void current()?.sockets.push(hostname ?? host ?? "localhost");
  const isPostgres = ({ port }: Address): boolean =>
    POSTGRES_PORTS.includes(Number(port));
  const see = (statement: Statement): void =>
    void current()?.statements.push(statement);

  net.Socket.prototype.connect = new Proxy(net.Socket.prototype.connect, {
    apply(connect, socket: net.Socket, args): unknown {
      const address = addressIn(args);
      if (isPostgres(address)) return playOnSocket(socket, emptyPostgres(see));
      note(address);
      return Reflect.apply(connect, socket, args);
    },
  });
  Object.defineProperty(Deno, "connect", {
    value: new Proxy(Deno.connect, {
      apply(connect, self, args): unknown {
        if (isPostgres(args[0])) {
          return Promise.resolve(connection(emptyPostgres(see)));
        }
        note(args[0]);
        return Reflect.apply(connect, self, args);
      },
    }),
  });
  spy(Deno, "connectTls", (_, ...args) => note(addressIn(args)));
  spy(tls, "connect", (_, ...args) => note(addressIn(args)));
  spy(globalThis, "WebSocket", (_, url) => note(new URL(String(url))));
}

/** Node takes options, a port and a host, or either in an array. */
function addressIn(args: unknown[]): Address {
  const [first, second] = args.flat();
  return typeof first === "object" && first ? first : {
    port: Number(first),
    host: typeof second === "string" ? second : undefined,
  };
}

type Server = ReturnType<typeof emptyPostgres>;

function playOnSocket(socket: net.Socket, server: Server): net.Socket {
  Object.defineProperty(socket, "readyState", { value: "open" });
  Object.assign(socket, {
    _read(): void {},
    _writev: undefined,
    _write(chunk: string | Uint8Array, _: string, done: () => void): void {
      const answer = server(
        typeof chunk === "string" ? new TextEncoder().encode(chunk) : chunk,
      );
      queueMicrotask(() => socket.push(answer));
      done();
    },
    _final(done: () => void): void {
      done();
      socket.destroy();
    },
  });
  queueMicrotask(() => socket.emit("connect"));
  return socket;
}

/** The part of `Deno.Conn` that Postgres's drivers use. */
function connection(server: Server): object {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>(
    { transform: (bytes, out) => out.enqueue(server(bytes)) },
    undefined,
    { highWaterMark: Infinity },
  );
  let unread: Uint8Array = new Uint8Array();
  return {
    readable,
    writable,
    async read(into: Uint8Array): Promise<number | null> {
      while (unread.length === 0) {
        const reader = readable.getReader();
        const { value } = await reader.read();
        reader.releaseLock();
        if (!value) return null;
        unread = value;
      }
      const part = unread.subarray(0, into.length);
      into.set(part);
      unread = unread.subarray(part.length);
      return part.length;
    },
    async write(bytes: Uint8Array): Promise<number> {
      const writer = writable.getWriter();
      await writer.write(bytes);
      writer.releaseLock();
      return bytes.length;
    },
    setKeepAlive(): void {},
    setNoDelay(): void {},
    close(): void {},
  };
}
