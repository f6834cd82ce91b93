import { Server } from "node:http";
import { callNodeServer } from "./node_server.ts";

/** A function as the Edge Runtime calls it. */
export type Serve = (request: Request) => Response | Promise<Response>;

type Handler = (request: Request, info: object) => unknown;

interface ServeOptions {
  handler?: Handler;
  onError?(error: unknown): Response | Promise<Response>;
  onListen?(address: object): void;
}

/** One request, as `Deno.serveHttp` and a `fetch` listener hand it over. */
interface Exchange {
  readonly request: Request;
  respondWith(response: Response | Promise<Response>): Promise<void>;
}

const ADDRESS = { transport: "tcp", hostname: "127.0.0.1", port: 8000 };
const NO_HANDLE = { ref(): void {}, unref(): void {}, close(): void {} };

/**
 * Makes each way to start a server give its handler to `started` and open no
 * port. Returns the undo.
 */
export function captureServers(started: (serve: Serve) => void): () => void {
  const { addEventListener } = globalThis;
  const undo = [
    replace(Deno, "serve", (...args: (Handler | ServeOptions)[]) => {
      const options = args.find((arg) => typeof arg === "object") ?? {};
      const handler = args.find((arg) => typeof arg === "function") ??
        options.handler;
      if (!handler) throw new TypeError("Deno.serve needs a handler.");
      started(serveWith(handler, options.onError));
      options.onListen?.(ADDRESS);
      return {
        ...NO_HANDLE,
        addr: ADDRESS,
        finished: new Promise(() => {}),
        async shutdown(): Promise<void> {},
      };
    }),
    replace(Deno, "listen", () => listen(started)),
    replace(
      Server.prototype,
      "listen",
      function (this: Server, ...args: unknown[]) {
        started((request) => callNodeServer(this, request));
        const listening = args.find((arg) => typeof arg === "function");
        queueMicrotask(() => listening?.());
        return Object.assign(this, {
          address: () => ({ address: ADDRESS.hostname, port: ADDRESS.port }),
        });
      },
    ),
    replace(globalThis, "addEventListener", (...args: unknown[]) => {
      const [type, listener] = args;
      if (type === "fetch" && typeof listener === "function") {
        started(serveWith((request) => exchange(request, listener.bind(null))));
      } else Reflect.apply(addEventListener, globalThis, args);
    }),
  ];
  // This one stays, since a server calls it for each connection.
  replace(Deno, "serveHttp", ({ http }: { http: object }) => http);
  return () => undo.forEach((restore) => restore());
}

/** Calls a handler as `Deno.serve` does. */
export function serveWith(
  handler: Handler,
  onError?: ServeOptions["onError"],
): Serve {
  return async (request) => {
    const { promise: completed, resolve } = Promise.withResolvers<void>();
    try {
      const info = { remoteAddr: ADDRESS, completed };
      const response = await handler(request, info);
      if (response instanceof Response) return response;
      throw new TypeError("The handler did not return a Response.");
    } catch (error) {
      if (onError) return await onError(error);
      throw error;
    } finally {
      resolve();
    }
  };
}

/** A listener on which each request arrives as a connection of its own. */
function listen(started: (serve: Serve) => void): object {
  const connections = new ReadableStream<object>({
    start(queue): void {
      started(
        serveWith((request) =>
          exchange(request, (event) => queue.enqueue(connectionOf(event)))
        ),
      );
    },
  }).getReader();
  const accept = async (): Promise<unknown> => (await connections.read()).value;
  return {
    ...NO_HANDLE,
    addr: ADDRESS,
    accept,
    async *[Symbol.asyncIterator](): AsyncGenerator<unknown> {
      while (true) yield await accept();
    },
  };
}

function connectionOf(event: Exchange): object {
  const events = [event];
  const http = {
    ...NO_HANDLE,
    nextRequest: () => Promise.resolve(events.pop() ?? null),
    async *[Symbol.asyncIterator](): AsyncGenerator<Exchange> {
      yield* events.splice(0);
    },
  };
  return { ...NO_HANDLE, localAddr: ADDRESS, remoteAddr: ADDRESS, http };
}

function exchange(
  request: Request,
  deliver: (event: Exchange) => void,
): Promise<Response> {
  return new Promise((resolve) =>
    deliver({
      request,
      respondWith: (answer) => Promise.resolve(resolve(answer)),
    })
  );
}

function replace(owner: object, name: string, value: unknown): () => void {
  const before = Object.getOwnPropertyDescriptor(owner, name);
  Object.defineProperty(owner, name, {
    value,
    configurable: true,
    writable: true,
  });
  return () => {
    if (before) Object.defineProperty(owner, name, before);
    else Reflect.deleteProperty(owner, name);
  };
}
