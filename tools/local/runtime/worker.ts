// The process of one function under `dev`. Its arguments are the entrypoint and a marker.
// It prints the marker and a `Booted`, then serves until its standard input ends.
import { bootFunction } from "./boot.ts";

/** Where it listens, or why it does not. */
export type Booted = { port: number } | { error: string };

const [entrypoint, marker] = Deno.args;
const { serve: listen, exit } = Deno;
const print = console.log;
const report = (booted: Booted): void =>
  print(`\n${marker}${JSON.stringify(booted)}`);
const background = new Set<Promise<unknown>>();
let serving = false;

function fail(error: unknown): void {
  console.error(error);
  if (serving) return;
  report({ error: String(error) });
  exit(1);
}

// Once it serves, one call's stray error must not end the calls beside it.
addEventListener("error", (event) => {
  event.preventDefault();
  fail(event.error);
});
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  fail(event.reason);
});

try {
  const serve = await bootFunction(entrypoint, {
    waitUntil(work): void {
      background.add(work);
      work.catch(fail).finally(() => background.delete(work));
    },
  });
  const server = listen({
    hostname: "127.0.0.1",
    port: 0,
    onListen: ({ port }) => report({ port }),
  }, serve);
  serving = true;
  await new Response(Deno.stdin.readable).arrayBuffer();
  await server.shutdown();
  await Promise.allSettled(background);
  exit(0);
} catch (error) {
  fail(error);
}
