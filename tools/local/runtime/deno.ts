import { availableParallelism } from "node:os";
import { stripVTControlCharacters } from "node:util";

/** No project's `package.json` may steer Deno, whichever folder it lies in. */
const SETTINGS = { DENO_NO_PACKAGE_JSON: "1", DENO_NO_UPDATE_CHECK: "1" };
/** What Deno needs to find its cache. */
const INHERITED =
  /^(HOME|DENO_DIR|XDG_CACHE_HOME|LOCALAPPDATA|USERPROFILE|SystemRoot|NPM_CONFIG_REGISTRY|JSR_URL)$/i;

/** The variables that a function's process needs for Deno's sake. */
export function denoVariables(): Record<string, string> {
  return { ...variablesLike(INHERITED), ...SETTINGS };
}

/** This process's variables whose names match. */
export function variablesLike(names: RegExp): Record<string, string> {
  return Object.fromEntries(
    Object.entries(Deno.env.toObject()).filter(([name]) => names.test(name)),
  );
}

/** Runs Deno for work that runs none of a project's code, a few processes at a time. */
export class DenoTool implements AsyncDisposable {
  #lanes: Promise<unknown>[] = Array(availableParallelism() + 1).fill(
    Promise.resolve(),
  );
  #turn = 0;
  #stopped = new AbortController();

  /** `watch` is told of each process that starts. */
  constructor(
    readonly cwd: string,
    readonly watch?: (child: Deno.ChildProcess) => void,
  ) {}

  /** Gives what it printed, or throws its error. */
  run(args: string[], limitMs = 300_000): Promise<string> {
    const lane = this.#turn++ % this.#lanes.length;
    const result = this.#lanes[lane].then(() => this.#run(args, limitMs));
    this.#lanes[lane] = result.catch(() => {});
    return result;
  }

  async #run(args: string[], limitMs: number): Promise<string> {
    this.#stopped.signal.throwIfAborted();
    const child = new Deno.Command(Deno.execPath(), {
      args,
      cwd: this.cwd,
      env: SETTINGS,
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
      signal: AbortSignal.any([
        this.#stopped.signal,
        AbortSignal.timeout(limitMs),
      ]),
    }).spawn();
    this.watch?.(child);
    const { success, stdout, stderr } = await child.output();
    if (success) return new TextDecoder().decode(stdout);
    throw new Error(
      errorIn(new TextDecoder().decode(stderr)) ??
        `"deno ${args[0]}" did not finish.`,
    );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopped.abort();
    await Promise.all(this.#lanes);
  }
}

/** The first line of the error with which Deno ended. */
export function errorIn(stderr: string): string | undefined {
  return /^error: (.*)/m.exec(stripVTControlCharacters(stderr))?.[1];
}
