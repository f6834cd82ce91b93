import { Buffer } from "node:buffer";
import {
  loadModule,
  type Node,
  type ParseResult,
  parseSync,
} from "npm:libpg-query@18.2.4";
import { messageOf } from "../../lib/command.ts";

await loadModule();

/** Something that a statement creates. */
export interface Creation {
  readonly kind: "relation" | "function" | "policy" | "type" | "extension";
  readonly name: string;
  /** If the statement names one. For a policy, it is that of its table. */
  readonly schema?: string;
  /** A policy's table. */
  readonly table?: string;
}

/** One statement of a project's SQL. */
export interface Statement {
  /** Relative to the project's folder. */
  readonly file: string;
  readonly line: number;
  /** From its first word on. */
  readonly text: string;
  /** The parser's name for it, such as `CreateStmt` or `TRANS_STMT_COMMIT`. */
  readonly kind?: string;
  readonly creates?: Creation;
  /** Why it cannot be run at all. It then has no `kind`. */
  readonly fault?: string;
}

/**
 * Splits a file into statements. One that does not parse is among them, and the
 * rest are unharmed.
 */
export function splitStatements(file: string, sql: string): Statement[] {
  const statements: Statement[] = [];
  let [counted, line] = [0, 1];
  const add = (from: number, to: number, rest: Partial<Statement>): void => {
    const start = firstWord(sql, from);
    line += sql.slice(counted, start).match(/\r\n?|\n/g)?.length ?? 0;
    counted = start;
    statements.push({ file, line, text: sql.slice(start, to), ...rest });
  };

  for (
    let start = firstWord(sql, 0), end = 0;
    start < sql.length;
    start = firstWord(sql, end)
  ) {
    if (sql[start] === "\\") {
      end = endOf(/[\r\n]/g, sql, start);
      // pg_dump writes these two for psql, and they mean nothing to a database.
      if (!/^\\(un)?restrict\b/.test(sql.slice(start, end))) {
        add(start, end, { fault: "it is a command of psql, not SQL" });
      }
      continue;
    }
    let parsed: ParseResult | string;
    end = start;
    // A semicolon inside `begin atomic` or a rule's brackets ends nothing, and the parser says so.
    do {
      end = nextSemicolon(sql, end);
      parsed = parse(sql.slice(start, end));
    } while (parsed === "syntax error at end of input" && end < sql.length);

    if (typeof parsed === "string") {
      add(start, end, { fault: parsed });
      continue;
    }
    const bytes = Buffer.from(sql.slice(start, end));
    // The parser counts in bytes.
    const place = (offset: number): number =>
      start + bytes.toString("utf8", 0, offset).length;
    for (const { stmt, stmt_location = 0, stmt_len } of parsed.stmts ?? []) {
      if (!stmt) continue;
      const to = stmt_len ? place(stmt_location + stmt_len) : end;
      if (
        "CopyStmt" in stmt && stmt.CopyStmt.is_from && !stmt.CopyStmt.filename
      ) {
        end = endOf(/^\\\.\s*$/gm, sql, end);
        add(place(stmt_location), to, {
          fault: "rows that follow COPY can be read only by psql; use INSERT",
        });
      } else {
        add(place(stmt_location), to, {
          kind: kindOf(stmt),
          creates: creationOf(stmt),
        });
      }
    }
  }
  return statements;
}

/** The tree of some SQL, or what the parser has against it. */
export function parse(sql: string): ParseResult | string {
  // The parser would stop at it, and never see the rest.
  if (sql.includes("\0")) return "it holds a zero byte";
  try {
    return parseSync(sql);
  } catch (error) {
    return messageOf(error);
  }
}

const OPENING =
  /;|--|\/\*|"|'|(?<![\w$\u0080-\uffff])(?:[eE]'|\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$)/g;

/** Where the next statement may end: after a semicolon outside quotes and comments. */
function nextSemicolon(sql: string, from: number): number {
  for (let place = from;;) {
    OPENING.lastIndex = place;
    const opening = OPENING.exec(sql)?.[0];
    if (!opening) return sql.length;
    if (opening === ";") return OPENING.lastIndex;
    place = closing(sql, opening, OPENING.lastIndex);
  }
}

/** Where the comment or the quoted text ends that `opening` began. */
function closing(sql: string, opening: string, from: number): number {
  if (opening === "--") return endOf(/[\r\n]/g, sql, from);
  if (opening !== "/*" && !/^e'$/i.test(opening)) {
    const found = sql.indexOf(opening, from);
    return found < 0 ? sql.length : found + opening.length;
  }
  const marks = opening === "/*" ? /\/\*|\*\//g : /\\[^]|''?/g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0;) {
    const mark = marks.exec(sql)?.[0];
    if (!mark) return sql.length;
    depth += mark === "/*" ? 1 : mark === "*/" || mark === "'" ? -1 : 0;
  }
  return marks.lastIndex;
}

/** Skips space and comments. A comment that never ends is left for the parser to name. */
function firstWord(sql: string, from: number): number {
  const space = /\s*(--|\/\*)?/y;
  for (let place = from;;) {
    space.lastIndex = place;
    const comment = space.exec(sql)?.[1];
    if (!comment) return space.lastIndex;
    place = closing(sql, comment, space.lastIndex);
    if (comment === "/*" && !sql.endsWith("*/", place)) {
      return space.lastIndex - 2;
    }
  }
}

function endOf(pattern: RegExp, sql: string, from: number): number {
  pattern.lastIndex = from;
  return pattern.test(sql) ? pattern.lastIndex : sql.length;
}

function kindOf(node: Node): string | undefined {
  return "TransactionStmt" in node
    ? node.TransactionStmt.kind
    : Object.keys(node)[0];
}

function creationOf(node: Node): Creation | undefined {
  const relation = "CreateStmt" in node
    ? node.CreateStmt.relation
    : "ViewStmt" in node
    ? node.ViewStmt.view
    : "CreateTableAsStmt" in node
    ? node.CreateTableAsStmt.into?.rel
    : "CreateForeignTableStmt" in node
    ? node.CreateForeignTableStmt.base?.relation
    : "CreateSeqStmt" in node
    ? node.CreateSeqStmt.sequence
    : undefined;
  if (relation) {
    return {
      kind: "relation",
      name: relation.relname ?? "",
      schema: relation.schemaname,
    };
  }
  if ("CreatePolicyStmt" in node) {
    const { policy_name: name = "", table } = node.CreatePolicyStmt;
    return {
      kind: "policy",
      name,
      schema: table?.schemaname,
      table: table?.relname,
    };
  }
  if ("CreateExtensionStmt" in node) {
    return { kind: "extension", name: node.CreateExtensionStmt.extname ?? "" };
  }
  if ("CreateFunctionStmt" in node) {
    return { kind: "function", ...qualified(node.CreateFunctionStmt.funcname) };
  }
  if ("CreateEnumStmt" in node) {
    return { kind: "type", ...qualified(node.CreateEnumStmt.typeName) };
  }
}

function qualified(parts: Node[] = []): { name: string; schema?: string } {
  const [name = "", schema] = parts
    .map((part) => "String" in part ? part.String.sval : undefined).reverse();
  return { name, schema };
}

/** The words of some SQL in lower case, to tell whether it may name something. */
export function wordsOf(sql: string): Set<string> {
  return new Set(sql.toLowerCase().match(/[\w\u0080-\uffff]+/g));
}

/** Whether every word of a name is among `words`. */
export function mentions(words: ReadonlySet<string>, name: string): boolean {
  return wordsOf(name).isSubsetOf(words);
}
