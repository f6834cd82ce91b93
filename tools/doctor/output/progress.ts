/** One line that says what is going on, and is gone when the work ends. */
export interface Progress extends Disposable {
  show(step: string): void;
}

const CLEAR_LINE = "\r\x1b[K";

/** Writes to standard error, and only if that is a terminal, so that logs and pipes stay clean. */
export function startProgress(): Progress {
  const isTerminal = Deno.stderr.isTerminal();
  function show(step: string): void {
    if (!isTerminal) return;
    // A line that wraps could not be cleared.
    const width = (Deno.consoleSize().columns || 80) - 1;
    Deno.stderr.writeSync(
      new TextEncoder().encode(CLEAR_LINE + step.slice(0, width)),
    );
  }
  return { show, [Symbol.dispose]: () => show("") };
}
