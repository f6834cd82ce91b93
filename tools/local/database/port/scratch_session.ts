import { Buffer } from "node:buffer";
import type { Node, TransactionStmt } from "npm:libpg-query@18.2.4";
import { type Action, actionsIn } from "../../../source/sql_actions.ts";
import type { Engine } from "../engine/mod.ts";
import type { Scratch } from "../scratch.ts";
import { RESET_SETTINGS } from "../session.ts";
import {
  boundValues,
  codeIn,
  decode,
  encode,
  failure,
  type Message,
  message,
  strings,
} from "./messages.ts";

/** Where statements run, and who is told of them. */
export interface Venue {
  /** Undefined if there is no database. Then every statement succeeds, and finds no rows. */
  scratch(): Promise<Scratch | undefined>;
  onExecuted(statement: Executed): void;
}

/** A statement that a client ran, apart from those that control its transactions. */
export interface Executed {
  readonly sql: string;
  readonly values: readonly (string | null)[];
  readonly actions: readonly Action[];
  readonly role: string;
  /** `absent` if there is no database, or nothing in it of a name that the statement uses. */
  readonly outcome: "done" | "absent" | "denied" | "failed";
  /** How many rows it gave or changed. */
  readonly rows: number;
  /** Whether it was the first to write in its scratch. */
  readonly wrote: boolean;
}

/** One statement, with the types of its parameters as a Parse message has them. */
export interface Prepared {
  readonly text: string;
  /** Absent if it is empty. */
  readonly tree?: Node;
  readonly types: Buffer;
}

/** With its values, as a Bind message has them. */
export interface Bound extends Prepared {
  readonly values: Buffer;
}

export const UNTYPED: Buffer = Buffer.alloc(2);
export const UNBOUND: Buffer = Buffer.alloc(6);

/** A statement that changed a setting. It is run again in front of each later one. */
interface Setting {
  readonly statement: Bound;
  readonly isLocal: boolean;
  readonly role?: string;
}

/** The start of the transaction, or a savepoint in it. */
interface Mark {
  readonly name?: string;
  readonly savepoint: string;
  readonly settings: readonly Setting[];
}

/** A table, column, function, schema or type that no migration makes. */
const ABSENT = ["42P01", "42703", "42883", "3F000", "42704"];
const TEXT_TYPE = 25;
const ABORTED = failure(
  "25P02",
  "current transaction is aborted, commands ignored until end of transaction block",
);

let savepoints = 0;

/**
 * What a connection takes for a session of its own. Its transactions are savepoints in a scratch,
 * so nothing is ever committed. They are not isolated: a rollback also undoes what others have
 * written in that scratch since.
 */
export class ScratchSession {
  readonly #venue: () => Venue | undefined;
  #settings: readonly Setting[];
  #marks: Mark[] = [];
  #failed = false;

  constructor(venue: () => Venue | undefined, startup: [string, string][]) {
    this.#venue = venue;
    const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;
    this.#settings = startup.filter(([name]) =>
      /^(role|search_path)$|\./.test(name)
    ).map(([name, value]) => ({
      statement: {
        text: `select set_config(${quoted(name)}, ${quoted(value)}, false)`,
        types: UNTYPED,
        values: UNBOUND,
      },
      isLocal: false,
      role: name === "role" ? value : undefined,
    }));
  }

  /** Notes that the client has been given an error. */
  fail(): void {
    this.#failed = this.#marks.length > 0;
  }

  /** Ends what is no explicit transaction, and gives the state as ReadyForQuery names it. */
  sync(): "I" | "T" | "E" {
    if (this.#marks.length > 0) return this.#failed ? "E" : "T";
    this.#settings = this.#settings.filter(({ isLocal }) => !isLocal);
    return "I";
  }

  /** The types of a statement's parameters, and its columns. */
  async describe(statement: Prepared): Promise<Message[]> {
    const answers = isControl(statement.tree)
      ? undefined
      : await this.#ask([parseOf(statement), message("D", "S")]);
    const code = answers && codeIn(answers);
    // An error shows when the statement is run, and so it is noted like any other.
    if (answers && !code) return answers;
    const numbers = [...statement.text.matchAll(/\$(\d{1,4})/g)].map((
      [, number],
    ) => Number(number));
    const types = Array<number>(Math.max(0, ...numbers)).fill(TEXT_TYPE);
    return [
      message("t", Buffer.from([types.length >> 8, types.length]), ...types),
      message("n"),
    ];
  }

  /** A statement's description, rows and end, or its error. */
  async run(statement: Bound): Promise<Message[]> {
    const { text, tree } = statement;
    if (!tree) return [message("n"), message("I")];
    if ("TransactionStmt" in tree) {
      return await this.#control(tree.TransactionStmt);
    }
    if (this.#failed) return [ABORTED];
    if (isControl(tree)) {
      if ("DiscardStmt" in tree && tree.DiscardStmt.target === "DISCARD_ALL") {
        this.#settings = [];
      }
      return done("SET");
    }

    const values = boundValues(statement.values);
    const actions = actionsIn(text, values);
    const venue = this.#venue();
    const scratch = await venue?.scratch();
    const hadWritten = scratch?.wrote;
    // PGlite cannot wait for the rows of a COPY.
    const answers = "CopyStmt" in tree
      ? undefined
      : await this.#ask(executionOf(statement));
    const code = answers && codeIn(answers);
    const isAbsent = !answers || ABSENT.includes(code ?? "");
    const tag = answers?.findLast(({ type }) => type === "C");
    venue?.onExecuted({
      sql: text.trim(),
      values,
      actions,
      role: this.#settings.findLast(({ role }) => role)?.role ?? "postgres",
      outcome: isAbsent
        ? "absent"
        : code === "42501"
        ? "denied"
        : code
        ? "failed"
        : "done",
      rows: Number(tag && strings(tag.body, 1)[0].split(" ").at(-1)) || 0,
      wrote: scratch?.wrote !== hadWritten,
    });
    for (const setting of code ? [] : settingIn(statement, tree, actions)) {
      const isRepeat = ({ statement: other }: Setting): boolean =>
        other.text === text && other.values.equals(statement.values);
      this.#settings = [
        ...this.#settings.filter((one) => !isRepeat(one)),
        setting,
      ];
    }
    return isAbsent ? done("SELECT 0") : answers;
  }

  async #control(
    { kind, savepoint_name: name, chain }: TransactionStmt,
  ): Promise<Message[]> {
    const at = this.#marks.findLastIndex((mark) => mark.name === name);
    if (kind === "TRANS_STMT_BEGIN" || kind === "TRANS_STMT_START") {
      if (this.#marks.length === 0) await this.#mark();
      return done("BEGIN");
    }
    if (name === undefined) {
      const undoes = this.#failed || kind === "TRANS_STMT_ROLLBACK";
      if (undoes && at >= 0) await this.#rollBack(at);
      this.#marks = [];
      this.sync();
      if (chain) await this.#mark();
      return done(undoes ? "ROLLBACK" : "COMMIT");
    }
    if (this.#marks.length === 0) {
      return [
        failure("25P01", "savepoints can only be used in transaction blocks"),
      ];
    }
    if (this.#failed && kind !== "TRANS_STMT_ROLLBACK_TO") return [ABORTED];
    if (kind === "TRANS_STMT_SAVEPOINT") await this.#mark(name);
    else if (at < 0) return [failure("3B001", "the savepoint does not exist")];
    else if (kind === "TRANS_STMT_RELEASE") this.#marks.length = at;
    else await this.#rollBack(at);
    return done(kind?.split("_")[2] ?? "");
  }

  async #mark(name?: string): Promise<void> {
    const savepoint = `client_${++savepoints}`;
    this.#marks.push({ name, savepoint, settings: this.#settings });
    const scratch = await this.#venue()?.scratch();
    scratch?.hold();
    await scratch?.use((engine) => engine.exec(`savepoint ${savepoint}`));
  }

  async #rollBack(at: number): Promise<void> {
    const { savepoint, settings } = this.#marks[at];
    this.#marks.length = at + 1;
    this.#settings = settings;
    this.#failed = false;
    const scratch = await this.#venue()?.scratch();
    // The savepoint may have gone with an earlier scratch, or with another connection's rollback.
    await scratch?.use((engine) => engine.exec(`rollback to ${savepoint}`))
      .catch(() => {});
  }

  /** Postgres's answers under this session's settings, none of which is left behind. */
  async #ask(messages: readonly Message[]): Promise<Message[] | undefined> {
    const wire = async (
      engine: Engine,
      batch: readonly Message[],
    ): Promise<Message[]> => {
      const answers = decode(
        await engine.wire(encode([...batch, message("S")])),
      );
      if (codeIn(answers)) {
        throw answers.filter(({ type }) => type === "E").slice(0, 1);
      }
      return answers.filter(({ type }) => "tTnDC".includes(type));
    };
    const scratch = await this.#venue()?.scratch();
    return await scratch?.use(async (engine) => {
      if (this.#settings.length > 0) {
        await wire(
          engine,
          this.#settings.flatMap(({ statement }) => executionOf(statement)),
        );
      }
      const answers = await wire(engine, messages);
      await engine.exec(RESET_SETTINGS);
      return answers;
    }).catch((error) => Array.isArray(error) ? error : Promise.reject(error));
  }
}

/** Whether a statement is about the transaction or the session, which are not this client's own. */
function isControl(tree: Node | undefined): boolean {
  return !tree || "TransactionStmt" in tree || "DiscardStmt" in tree ||
    "VariableSetStmt" in tree &&
      /^((default_)?transaction|session characteristics)/i.test(
        tree.VariableSetStmt.name ?? "",
      );
}

function settingIn(
  statement: Bound,
  tree: Node,
  actions: readonly Action[],
): Setting[] {
  const roleOf = (name = "", value = "none"): string | undefined =>
    !["role", "session_authorization"].includes(name)
      ? undefined
      : value === "none"
      ? "postgres"
      : value;
  if ("VariableSetStmt" in tree) {
    const { name, args: [value] = [], is_local: isLocal = false } =
      tree.VariableSetStmt;
    return [{
      statement,
      isLocal,
      role: roleOf(
        name,
        value && "A_Const" in value ? value.A_Const.sval?.sval : undefined,
      ),
    }];
  }
  const calls = actions.filter(({ target }) =>
    /^(pg_catalog\.)?set_config$/.test(target)
  )
    .map(({ landings }) =>
      Object.fromEntries(landings.map(({ column, value }) => [column, value]))
    );
  // To run it again must change no data.
  if (
    calls.length === 0 ||
    actions.some(({ verb }) => verb !== "call" && verb !== "select")
  ) return [];
  return [{
    statement,
    isLocal: calls.some((call) => /^t/i.test(call[3] ?? "")),
    role: calls.map((call) => roleOf(call[1], call[2])).findLast(Boolean),
  }];
}

function parseOf({ text, types }: Prepared): Message {
  return message("P", "", text, types);
}

function executionOf(statement: Bound): Message[] {
  return [
    parseOf(statement),
    message("B", "", "", statement.values),
    message("D", "P"),
    message("E", "", 0),
  ];
}

function done(tag: string): Message[] {
  return [message("n"), message("C", tag)];
}
