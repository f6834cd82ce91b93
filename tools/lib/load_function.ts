/** A function as the Edge Runtime calls it. */
export type Serve = (request: Request) => Response | Promise<Response>;

/** Imports a function, whether it exports `{ fetch }` or calls `Deno.serve`. One at a time only. */
export async function loadFunction(url: string): Promise<Serve> {
  const started = Promise.withResolvers<Serve>();
  const original = Object.getOwnPropertyDescriptor(Deno, "serve") ?? {};
  const remoteAddr = { transport: "tcp", hostname: "127.0.0.1", port: 0 };
  const capture = (
    ...args: (Serve | { handler?: Serve } | undefined)[]
  ): object => {
    const handler = args.map((arg) =>
      typeof arg === "function" ? arg : arg?.handler
    ).find(Boolean);
    if (handler) {
      started.resolve((request) =>
        Reflect.apply(handler, undefined, [request, { remoteAddr }])
      );
    }
    return {
      addr: remoteAddr,
      finished: new Promise(() => {}),
      shutdown() {},
      ref() {},
      unref() {},
    };
  };
  Object.defineProperty(Deno, "serve", { value: capture, configurable: true });
  try {
    const exported = import(url).then(({ default: app }): Serve => {
      if (typeof app?.fetch === "function") {
        return (request) => app.fetch(request);
      }
      throw new Error(
        "It neither exports { fetch } as its default nor calls Deno.serve.",
      );
    });
    // A module that awaits its server's end never finishes loading.
    return await Promise.race([started.promise, exported]);
  } finally {
    Object.defineProperty(Deno, "serve", original);
  }
}
