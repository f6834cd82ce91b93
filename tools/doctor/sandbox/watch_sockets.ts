import { Buffer } from "node:buffer";
import { OutgoingMessage } from "node:http";
import net from "node:net";
import tls from "node:tls";
import {
  type Peer,
  playConnection,
  playSocket,
} from "../../local/runtime/played_sockets.ts";
import type { Observation } from "./protocol.ts";
import { spy } from "./watch_request.ts";

const POSTGRES_PORTS = [5432, 6543];

const MAX_SENT = 65_536;

interface Address {
  readonly host?: string;
  readonly hostname?: string;
  readonly port?: number | string;
}

/**
 * Notes each connection that the function tries, which Deno then denies.
 * What it says to Postgres goes to `relay`.
 */
export function watchSockets(
  current: () => Observation | undefined,
  relay: (connection: number, sent?: Uint8Array) => ReturnType<Peer>,
): void {
  const note = ({ host, hostname }: Address): void =>
    void current()?.sockets.push(hostname ?? host ?? "localhost");
  const isPostgres = ({ port }: Address): boolean =>
    POSTGRES_PORTS.includes(Number(port));
  let connections = 0;
  const postgres = (): Peer => relay.bind(undefined, ++connections);
  const noteSent = (_: unknown, data: unknown): void => {
    const answer = current();
    if (answer && (typeof data === "string" || data instanceof Uint8Array)) {
      answer.sent = `${answer.sent}${Buffer.from(data)}`.slice(0, MAX_SENT);
    }
  };

  net.Socket.prototype.connect = new Proxy(net.Socket.prototype.connect, {
    apply(connect, socket: net.Socket, args): unknown {
      const address = addressIn(args);
      if (isPostgres(address)) return playSocket(socket, postgres());
      note(address);
      spy(socket, "write", noteSent);
      return Reflect.apply(connect, socket, args);
    },
  });
  Object.defineProperty(Deno, "connect", {
    value: new Proxy(Deno.connect, {
      apply(connect, self, args): unknown {
        if (isPostgres(args[0])) {
          return Promise.resolve(playConnection(postgres()));
        }
        note(args[0]);
        return Reflect.apply(connect, self, args);
      },
    }),
  });
  spy(Deno, "connectTls", (_, ...args) => note(addressIn(args)));
  spy(tls, "connect", (_, ...args) => note(addressIn(args)));
  spy(OutgoingMessage.prototype, "write", noteSent);
  spy(OutgoingMessage.prototype, "end", noteSent);
  spy(globalThis, "WebSocket", (_, url) => {
    note(new URL(String(url)));
    noteSent(_, String(url));
  });
}

/** Node takes options, a port and a host, or either in an array. */
function addressIn(args: unknown[]): Address {
  const [first, second] = args.flat();
  return typeof first === "object" && first ? first : {
    port: Number(first),
    host: typeof second === "string" ? second : undefined,
  };
}
