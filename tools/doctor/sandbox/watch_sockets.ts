import { Buffer } from "node:buffer";
import dns from "node:dns";
import { OutgoingMessage } from "node:http";
import net from "node:net";
import tls from "node:tls";
import {
  type Peer,
  playConnection,
  playSocket,
} from "../../local/runtime/played_sockets.ts";
import { GREETING, MAIL_PORTS, mailServer } from "./mail_server.ts";
import type { Observation } from "./protocol.ts";
import { spy } from "./watch_request.ts";

const POSTGRES_PORTS = [5432, 6543];

const MAX_SENT = 65_536;

interface Address {
  readonly host?: string;
  readonly hostname?: string;
  readonly servername?: string;
  readonly port?: number | string;
}

/**
 * Notes each connection that the function tries, which Deno then denies.
 * What it says to Postgres goes to `relay`, and its mail is taken and dropped.
 */
export function watchSockets(
  current: () => Observation | undefined,
  relay: (connection: number, sent?: Uint8Array) => ReturnType<Peer>,
): void {
  const note = ({ host, hostname, servername }: Address): void =>
    void current()?.sockets.push(servername ?? hostname ?? host ?? "localhost");
  let connections = 0;
  const noteSent = (_: unknown, data: unknown): void => {
    const answer = current();
    if (answer && (typeof data === "string" || data instanceof Uint8Array)) {
      answer.sent = `${answer.sent}${Buffer.from(data)}`.slice(0, MAX_SENT);
    }
  };

  /** Who answers at an address, and what they say first. */
  function peerAt(address: Address): [Peer, Uint8Array?] | undefined {
    const port = Number(address.port);
    if (POSTGRES_PORTS.includes(port)) {
      return [relay.bind(undefined, ++connections)];
    }
    note(address);
    return MAIL_PORTS.includes(port)
      ? [mailServer((text) => noteSent(0, text)), GREETING]
      : undefined;
  }

  net.Socket.prototype.connect = new Proxy(net.Socket.prototype.connect, {
    apply(connect, socket: net.Socket, args): unknown {
      const peer = peerAt(addressIn(args));
      const onConnect = args.flat().at(-1);
      if (peer && typeof onConnect === "function") {
        socket.once("connect", onConnect);
      }
      if (peer) return playSocket(socket, ...peer);
      spy(socket, "write", noteSent);
      return Reflect.apply(connect, socket, args);
    },
  });
  for (const name of ["connect", "connectTls"] as const) {
    Object.defineProperty(Deno, name, {
      value: new Proxy(Deno[name], {
        apply(connect, self, args): unknown {
          const peer = peerAt(args[0]);
          return peer
            ? Promise.resolve(playConnection(...peer))
            : Reflect.apply(connect, self, args);
        },
      }),
    });
  }
  tls.connect = new Proxy(tls.connect, {
    apply(connect, self, args): unknown {
      const address = addressIn(args);
      if (MAIL_PORTS.includes(Number(address.port))) {
        return Reflect.apply(net.connect, net, args);
      }
      note(address);
      return Reflect.apply(connect, self, args);
    },
  });
  // A mail client looks its host up before it connects.
  for (const resolver of [dns, dns.Resolver.prototype]) {
    for (
      const [name, found] of [["resolve4", ["192.0.2.1"]], [
        "resolve6",
        [],
      ]] as const
    ) {
      Reflect.set(
        resolver,
        name,
        (...args: unknown[]) =>
          Reflect.apply(Object(args.at(-1)), undefined, [null, found]),
      );
    }
  }
  spy(OutgoingMessage.prototype, "write", noteSent);
  spy(OutgoingMessage.prototype, "end", (request, data) => {
    noteSent(request, data);
    noteSent(request, Reflect.get(request, "path"));
  });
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
