import { fileURLToPath } from "node:url";
import { readFrames, toFrame } from "./frames.ts";
import {
  type Call,
  type CallReply,
  type Count,
  type Fault,
  type Result,
  type Start,
  TIMED_OUT,
} from "./protocol.ts";

/** An error that Postgres raised. The database is unharmed. */
export class SqlError extends Error implements Fault {
  readonly code?: string;
  readonly detail?: string;
  readonly hint?: string;

  constructor({ message, code, detail, hint }: Fault) {
    super(message);
    this.code = code;
    this.detail = detail;
    this.hint = hint;
  }
}

/** The engine's process has ended, and its data is gone. */
export class EngineStopped extends Error {}

/** Takes on the duty to end a process, which is then out of reach of the terminal's Ctrl-C. */
export type Watch = (child: Deno.ChildProcess) => void;

/** A way to run SQL. */
export interface Sql {
  /** Runs one statement, with bound values. */
  query<Row = Record<string, unknown>>(
    sql: string,
    params?: readonly unknown[],
  ): Promise<Result<Row>>;
  /** Runs any number of statements, and gives the rows of the last. */
  exec<Row = Record<string, unknown>>(sql: string): Promise<Result<Row>>;
}

/**
 * PGlite's one session, in a process of its own. That is the only way to stop a statement that
 * never ends, and it leaves a project's SQL no file, network or variable to reach.
 */
export class Engine implements Sql {
  readonly #process: Deno.ChildProcess;
  readonly #calls: WritableStreamDefaultWriter<Uint8Array>;
  readonly #answers: AsyncGenerator<CallReply, undefined>;
  readonly #stderr: Promise<string>;
  #seconds: number | undefined;
  #stopped = false;
  /** Called after a call in which pg_net queued a request. */
  onQueued?: () => void;

  constructor(watch?: Watch) {
    this.#process = new Deno.Command(Deno.execPath(), {
      args: [
        ...["run", "--quiet", "--no-config", "--no-lock", "--no-prompt"],
        "--allow-read",
        // To optimize Postgres's code costs a large project over 300 MB. And PGlite does not
        // check its own depth, so the stack's size is what limits recursion in SQL.
        "--v8-flags=--liftoff-only,--stack-size=3000",
        fileURLToPath(new URL("main.ts", import.meta.url)),
      ],
      env: { DENO_NO_PACKAGE_JSON: "1", NO_COLOR: "1" },
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
      detached: watch !== undefined,
    }).spawn();
    watch?.(this.#process);
    this.#calls = this.#process.stdin.getWriter();
    this.#answers = readFrames(this.#process.stdout);
    this.#stderr = new Response(this.#process.stderr).text();
  }

  get stopped(): boolean {
    return this.#stopped;
  }

  async start(options: Omit<Start, "do">): Promise<void> {
    await this.#call({ do: "start", ...options });
    this.#seconds = options.statementSeconds;
  }

  query<Row = Record<string, unknown>>(
    sql: string,
    params: readonly unknown[] = [],
  ): Promise<Result<Row>> {
    return this.#call({ do: "query", sql, params });
  }

  /** A `patient` call gets ten times the usual time. */
  exec<Row = Record<string, unknown>>(
    sql: string,
    patient = false,
  ): Promise<Result<Row>> {
    return this.#call({ do: "exec", sql, patient });
  }

  /** Runs statements until one fails, and says how far they got. */
  execCounting(sql: string): Promise<Count> {
    return this.#call({ do: "execCounting", sql });
  }

  /** Sends messages of Postgres's own protocol, and gives those that answer them. */
  wire(bytes: Uint8Array): Promise<Uint8Array> {
    return this.#call({ do: "wire", bytes });
  }

  /** To be called after new types were defined. */
  learnTypes(): Promise<void> {
    return this.#call({ do: "learnTypes" });
  }

  /** The data folder, from which another engine can start. */
  dump(): Promise<Uint8Array<ArrayBuffer>> {
    return this.#call({ do: "dump" });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    try {
      this.#process.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
    await Promise.allSettled([
      this.#calls.close(),
      this.#answers.next(),
      this.#process.status,
      this.#stderr,
    ]);
  }

  async #call<Value>(call: Call): Promise<Value> {
    // A failed write means that the process has ended, which the missing answer shows too.
    this.#calls.write(toFrame(call)).catch(() => {});
    const { value: answer } = await this.#answers.next();
    if (!answer) throw new EngineStopped(await this.#whyStopped());
    if (answer.queued) this.onQueued?.();
    if ("fault" in answer) throw new SqlError(answer.fault);
    return answer.value as Value;
  }

  async #whyStopped(): Promise<string> {
    const { code } = await this.#process.status;
    await this.stop();
    if (this.#seconds === undefined) {
      return `PGlite did not start: ${
        (await this.#stderr).slice(0, 500).trim()
      }`;
    }
    return code === TIMED_OUT
      ? `the statement was stopped after ${this.#seconds} s`
      : "PGlite stopped in the middle of the statement, as it does on endless recursion";
  }
}
