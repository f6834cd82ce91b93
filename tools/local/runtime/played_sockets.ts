// Sockets whose other end is a function, and not the network.
import type net from "node:net";

/** Takes what a client wrote, and gives the answer. `undefined` is the end, in either direction. */
export type Peer = (sent?: Uint8Array) => Promise<Uint8Array | undefined>;

/** Connects one of Node's sockets. */
export function playSocket(
  socket: net.Socket,
  peer: Peer,
  greeting?: Uint8Array,
): net.Socket {
  Object.defineProperty(socket, "readyState", { value: "open" });
  Object.assign(socket, {
    _read(): void {},
    _writev: undefined,
    _write(chunk: string | Uint8Array, _: string, done: () => void): void {
      peer(typeof chunk === "string" ? new TextEncoder().encode(chunk) : chunk)
        .then((answer) =>
          answer?.length === 0 || socket.destroyed ||
          socket.push(answer ?? null)
        );
      done();
    },
    _final(done: () => void): void {
      done();
      socket.destroy();
    },
  });
  socket.once("close", () => peer());
  queueMicrotask(() => {
    socket.emit("connect");
    if (greeting) socket.push(greeting);
  });
  return socket;
}

/** The part of `Deno.Conn` that clients of Postgres and of mail servers use. */
export function playConnection(peer: Peer, greeting?: Uint8Array): object {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>(
    {
      start: (out) => greeting && out.enqueue(greeting),
      async transform(bytes, out): Promise<void> {
        const answer = await peer(bytes);
        if (answer) out.enqueue(answer);
        else out.terminate();
      },
    },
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
    close: () => void peer(),
  };
}
