import { AUTO_EXPOSE } from "../../lib/roles.ts";
import {
  type Engine,
  EngineStopped,
  SqlError,
  type Watch,
} from "./engine/mod.ts";
import { withoutForeignKey } from "./foreign_keys.ts";
import { switchedOnByHand } from "./platform/dashboard.ts";
import { startPlatform } from "./platform/mod.ts";
import type { SqlFile } from "./script.ts";
import { resetSession } from "./session.ts";
import type { Statement } from "./statements.ts";

/** How to build a database. */
export interface BuildOptions {
  readonly autoExpose: boolean;
  readonly statementSeconds: number;
  readonly watch?: Watch;
  readonly onProgress?: (step: string) => void;
}

/** The statements that did not run, each with the reason. */
export type Failures = Map<Statement, string>;

/** A statement that stops the engine costs a new start, so only this many get one. */
const MOST_STOPS = 3;

/** Errors that mean only that a statement must run outside the file's transaction. */
const NEEDS_OWN_TRANSACTION = ["25001", "2D000", "55P04", "55006"];

/** A call to the engine costs several times what an insert does, so this many share one. */
const BATCH = { statements: 512, characters: 256 * 1024 };

/**
 * A file's transaction always has an empty savepoint open. One that was sent with
 * its statement would never be made if Postgres could not parse that.
 */
const BEGIN = "begin; savepoint keygate";
const NEXT_SAVEPOINT = "release keygate; savepoint keygate";

/** Progress is reported after this many statements of a file. */
const PROGRESS_STEP = 1000;

/** PostGIS takes seconds to load and to create, so it gets more time than other statements. */
const CREATES_POSTGIS =
  /\bcreate\s+extension\s+(if\s+not\s+exists\s+)?"?postgis/i;

/**
 * Starts Postgres and runs a script on it. `stoppers` gains the statements that
 * stop the engine, and those in it are not run.
 */
export async function build(
  script: readonly SqlFile[],
  options: BuildOptions,
  stoppers: Failures,
): Promise<{ engine: Engine; failures: Failures; partial: Set<Statement> }> {
  const all = script.flatMap(({ statements }) => statements);
  const byHand = switchedOnByHand(all);
  const postgis = byHand.includes("postgis") ||
    all.some(({ text }) => CREATES_POSTGIS.test(text));
  const unbatched = new Set<Statement>();
  while (true) {
    const engine = await startPlatform({
      postgis,
      statementSeconds: options.statementSeconds,
      watch: options.watch,
    });
    const run = new Run(engine, stoppers, unbatched, byHand);
    try {
      await run.all(script, options);
      return { engine, failures: run.failures, partial: run.partial };
    } catch (error) {
      await engine.stop();
      if (error instanceof EngineStopped && run.current.length > 1) {
        // One by one, they show which of them it was.
        for (const statement of run.current) unbatched.add(statement);
        continue;
      }
      const [culprit] = run.current;
      if (
        !(error instanceof EngineStopped) || !culprit || stoppers.has(culprit)
      ) throw error;
      stoppers.set(culprit, error.message);
      if (stoppers.size < MOST_STOPS) continue;
      for (const statement of all.slice(all.indexOf(culprit) + 1)) {
        stoppers.set(
          statement,
          `it was not tried, since ${MOST_STOPS} statements had to be stopped`,
        );
      }
    }
  }
}

/** One attempt to run a script. */
class Run {
  readonly failures: Failures = new Map();
  /** Those of the failures that ran without a foreign key. */
  readonly partial = new Set<Statement>();
  /** Off in a declarative schema, where the missing table may be yet to come. */
  #salvaging = true;
  /** The statements of the last call. */
  current: readonly Statement[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly stoppers: Failures,
    private readonly unbatched: ReadonlySet<Statement>,
    private readonly byHand: readonly string[],
  ) {}

  async all(
    script: readonly SqlFile[],
    { autoExpose, onProgress }: BuildOptions,
  ): Promise<void> {
    if (autoExpose) await this.engine.exec(AUTO_EXPOSE);
    for (const name of this.byHand) {
      await this.engine.exec(
        `create extension if not exists ${name} with schema extensions`,
        true,
      );
    }
    for (const [index, { file, role, statements }] of script.entries()) {
      onProgress?.(file);
      this.#salvaging = role !== "schema";
      await this.#file(
        statements,
        (done) =>
          onProgress?.(`${file}: ${done} of ${statements.length} statements`),
      );
      if (role === "schema" && script[index + 1]?.role !== "schema") {
        await this.#untilSettled(
          script.filter(({ role }) => role === "schema"),
        );
      }
    }
  }

  /** A declarative schema need not be written in the order of its dependencies. */
  async #untilSettled(files: readonly SqlFile[]): Promise<void> {
    for (let before = Infinity; this.failures.size < before;) {
      before = this.failures.size;
      for (const { statements } of files) {
        const failed = statements.filter((statement) =>
          this.failures.has(statement)
        );
        if (failed.length > 0) await this.#file(failed);
      }
    }
  }

  /**
   * As in the CLI, a file is one transaction. Here a savepoint lets it outlive
   * a failed statement.
   */
  async #file(
    statements: readonly Statement[],
    report?: (done: number) => void,
  ): Promise<void> {
    await this.engine.exec(BEGIN);
    let uncommitted: Statement[] = [];
    const commit = async (then: string): Promise<void> => {
      if (await this.#attempt("commit")) {
        // A deferred constraint has undone them all. One by one, only its own statement is lost.
        for (const statement of uncommitted) await this.#alone(statement);
      }
      uncommitted = [];
      await this.engine.exec(then);
    };

    // A batch grows while all goes well, since what follows a failure is sent again.
    let size = 2;
    for (let done = 0, reported = 0; done < statements.length;) {
      if (done >= reported + PROGRESS_STEP) report?.(reported = done);
      const batch = this.#batchOf(statements.slice(done, done + size));
      const { ran, failure } = await this.#together(batch);
      for (const statement of batch.slice(0, ran)) {
        this.#note(statement, undefined);
        uncommitted.push(statement);
      }
      done += ran;
      if (ran > 0 && ran === batch.length) {
        size = Math.min(size * 2, BATCH.statements);
        continue;
      }
      size = 2;

      const statement = statements[done++];
      const { kind } = statement;
      const fault = statement.fault ?? this.stoppers.get(statement);
      if (fault) {
        this.failures.set(statement, fault);
      } else if (/^TRANS_STMT_(BEGIN|START|COMMIT)$/.test(kind ?? "")) {
        await commit(BEGIN);
      } else if (kind === "TRANS_STMT_ROLLBACK") {
        uncommitted = [];
        await this.engine.exec(`rollback; ${BEGIN}`);
      } else {
        const error = failure ?? await this.#inSavepoint(statement);
        if (error && NEEDS_OWN_TRANSACTION.includes(error.code ?? "")) {
          await commit("");
          await this.#alone(statement);
          await this.engine.exec(BEGIN);
        } else {
          this.#note(statement, error);
          if (error) await this.#inPart(statement, error);
          else if (!isSavepoint(statement)) uncommitted.push(statement);
        }
      }
    }
    await commit("");
    await resetSession(this.engine);
  }

  /** The inserts with which some statements begin. */
  #batchOf(statements: readonly Statement[]): Statement[] {
    let characters = 0;
    const end = statements.findIndex((statement) =>
      statement.kind !== "InsertStmt" || this.stoppers.has(statement) ||
      this.unbatched.has(statement) ||
      (characters += statement.text.length) > BATCH.characters
    );
    return statements.slice(0, end < 0 ? undefined : end);
  }

  /**
   * Runs statements in one call, up to the first that fails. Each has its own
   * savepoint, because to run one twice would draw from its sequences twice.
   */
  async #together(
    batch: readonly Statement[],
  ): Promise<{ ran: number; failure?: SqlError }> {
    if (batch.length < 2) return { ran: 0 };
    this.current = batch;

    const { ran, fault } = await this.engine.execCounting(
      batch.map(({ text }) => `${text}\n; ${NEXT_SAVEPOINT};`).join(""),
    );
    if (!fault) return { ran: batch.length };
    await this.engine.exec("rollback to keygate");
    // Postgres parses the whole text first, so a syntax error may be that of any of them.
    if (ran === 0 && fault.code === "42601") return { ran };
    return { ran: Math.floor(ran / 3), failure: new SqlError(fault) };
  }

  async #inSavepoint(
    statement: Statement,
    sql = sqlOf(statement),
  ): Promise<SqlError | undefined> {
    this.current = [statement];
    // Releasing our savepoint would release one that the statement makes.
    const next = isSavepoint(statement) ? "savepoint keygate" : NEXT_SAVEPOINT;
    const error = await this.#attempt(
      `${sql}\n; ${next}`,
    );
    if (error) await this.engine.exec("rollback to keygate");
    return error;
  }

  /** Runs what can be saved of a statement that failed. It still counts as a failure. */
  async #inPart(statement: Statement, first: SqlError): Promise<void> {
    if (!this.#salvaging) return;
    let text: string | undefined = statement.text;
    for (let error: SqlError | undefined = first; error;) {
      text = withoutForeignKey({ ...statement, text }, error);
      if (text === undefined) return;
      error = await this.#inSavepoint(statement, text);
    }
    this.partial.add(statement);
  }

  async #alone(statement: Statement): Promise<void> {
    this.current = [statement];
    this.#note(statement, await this.#attempt(sqlOf(statement)));
  }

  #note(statement: Statement, error: SqlError | undefined): void {
    if (error) this.failures.set(statement, error.message);
    else this.failures.delete(statement);
  }

  async #attempt(sql: string): Promise<SqlError | undefined> {
    try {
      await this.engine.exec(sql, CREATES_POSTGIS.test(sql));
    } catch (error) {
      if (error instanceof SqlError) return error;
      throw error;
    }
  }
}

function isSavepoint({ kind }: Statement): boolean {
  return kind?.startsWith("TRANS_STMT_") === true;
}

/** `supabase db diff` pins an extension's version, and PGlite has only one of each. */
function sqlOf({ text, creates }: Statement): string {
  return creates?.kind === "extension"
    ? text.replace(/\sversion\s+('[^']*'|"[^"]*")/i, "")
    : text;
}
