/**
 * The work's result, or `fallback` once the time is up. The work itself carries
 * on.
 */
export function within<T>(
  work: Promise<T>,
  milliseconds: number,
  fallback: T,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(fallback), milliseconds);
    work.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}

/**
 * Lets work outlive its request. It never rejects unhandled, which would end
 * the worker.
 */
export function inBackground(work: Promise<unknown>): void {
  const settled = work.then(() => {}, () => {});
  const runtime = globalThis as {
    EdgeRuntime?: { waitUntil?(work: Promise<unknown>): void };
  };
  runtime.EdgeRuntime?.waitUntil?.(settled);
}

/** Resolves after that long. */
export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}
