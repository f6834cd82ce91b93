import process from "node:process";

/** What a stack has to say. */
export interface Output {
  /** A stage of the start. */
  stage(text: string): void;
  /** A step within a stage, which is soon out of date. An empty one erases the last. */
  step(text: string): void;
  /** Something that differs from the platform. Each is said once. */
  notice(sentence: string): void;
  /** A line that a function wrote, or one about it. */
  log(slug: string, line: string): void;
}

/** Says nothing. */
export const SILENT: Output = { stage() {}, step() {}, notice() {}, log() {} };

/**
 * Writes to standard error, which leaves standard output to a command. Steps
 * show only on a terminal.
 */
export function consoleOutput(): Output {
  const said = new Set<string>();
  const terminal = Deno.stderr.isTerminal();
  let stepShown = false;
  const write = (text: string, step = false): void => {
    const erase = stepShown ? "\r\x1b[K" : "";
    stepShown = step;
    process.stderr.write(erase + text + (step ? "" : "\n"));
  };
  return {
    stage: write,
    step(text): void {
      const width = process.stderr.columns || 80;
      if (terminal) write(text && `  ${text}`.slice(0, width - 1), true);
    },
    notice(sentence): void {
      if (!said.has(sentence)) write(`Note: ${sentence}`);
      said.add(sentence);
    },
    log: (slug, line) => write(`[${slug}] ${line}`),
  };
}
