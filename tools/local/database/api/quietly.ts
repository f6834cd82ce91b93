import { AsyncLocalStorage } from "node:async_hooks";

const muted = new AsyncLocalStorage<boolean>();

for (const method of ["info", "warn", "error"] as const) {
  const write = console[method];
  console[method] = (...args: unknown[]): void => {
    if (!muted.getStore()) write(...args);
  };
}

/** Runs work with its logging off, and nobody else's. */
export function quietly<T>(work: () => T): T {
  return muted.run(true, work);
}
