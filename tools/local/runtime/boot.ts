// Runs in the function's own process, under its import map, so it imports no package.
import modules from "node:module";
import { installGlobals, type Platform } from "./globals.ts";
import { captureServers, type Serve, serveWith } from "./servers.ts";
import { state } from "../shims/pick.ts";

export type { Serve };

/**
 * How long a module that has loaded may take to start its server, as after an
 * unawaited `main()`.
 */
const LATE_SERVER_MS = 2_000;
/**
 * How long a module that has started its server may take to fail. One that
 * awaits the server never ends.
 */
const LATE_FAILURE_MS = 50;

/**
 * Imports a function as the Edge Runtime would and gives its handler. It opens
 * no port. One at a time only.
 */
export async function bootFunction(
  url: string,
  platform: Platform = {},
): Promise<Serve> {
  installGlobals(platform);
  const started = Promise.withResolvers<Serve>();
  const restore = captureServers(started.resolve);
  const timers: ReturnType<typeof setTimeout>[] = [];
  const wait = (ms: number): Promise<undefined> =>
    new Promise((resolve) =>
      timers.push(setTimeout(() => resolve(undefined), ms))
    );
  state.booting = true;
  try {
    // As a real server would. Deno ends a process in which a module waits and
    // nothing else is pending.
    const alive = setInterval(() => {}, 60_000);
    const loaded = importAsMain(url).finally(() => clearInterval(alive));
    const module = await Promise.race([
      loaded,
      started.promise.then(() => wait(LATE_FAILURE_MS)),
    ]);
    const app = module?.default;
    const serve = await Promise.race([
      started.promise,
      typeof app?.fetch === "function"
        ? serveWith(app.fetch.bind(app))
        : wait(LATE_SERVER_MS),
    ]);
    if (serve) return serve;
    throw new Error(
      "It neither exports { fetch } as its default nor calls Deno.serve.",
    );
  } finally {
    timers.forEach(clearTimeout);
    restore();
    state.booting = false;
  }
}

const MAIN = "import.meta.main";

/** On the platform the entrypoint is the main module, and some start their server only then. */
async function importAsMain(
  url: string,
): Promise<{ default?: { fetch?: Serve } }> {
  const text = url.startsWith("file:")
    ? await Deno.readTextFile(new URL(url)).catch(() => "")
    : "";
  if (!text.includes(MAIN)) return await import(url);
  const hooks = modules.registerHooks({
    load(loading, context, next) {
      const loaded = next(loading, context);
      if (loading !== url) return loaded;
      // Some packages do not load while there is a hook.
      hooks.deregister();
      const source = String(loaded.source).replaceAll(
        MAIN,
        "true".padEnd(MAIN.length),
      );
      return { ...loaded, source };
    },
  });
  return await import(url).finally(() => hooks.deregister());
}
