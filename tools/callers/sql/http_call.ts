// Reads the calls of pg_net, of the http extension and of Database Webhooks.
import { Buffer } from "node:buffer";
import { isRecord } from "../../../shared/lib/values.ts";
import { parse } from "../../local/database/statements.ts";

/** A request that some SQL makes. */
export interface HttpCall {
  readonly start: number;
  readonly end: number;
  /** As written: `net.http_post`, for one. */
  readonly callee: string;
  readonly args: readonly Argument[];
}

/** An argument as written, with the name of the parameter that takes it. */
export interface Argument {
  readonly name: string;
  readonly value: string;
}

const CALLEE =
  /(?:"?\w+"?\.)?"?\bhttp(?:_post|_get|_delete|_put|_patch|_request)?"?\s*\(/gi;
const POSITIONS: [RegExp, string[]][] = [
  [/http_request/i, ["url", "method", "headers", "params", "timeout"]],
  [/net"?\."?http_post/i, [
    "url",
    "body",
    "params",
    "headers",
    "timeout_milliseconds",
  ]],
  [/net"?\./i, ["url", "params", "headers", "timeout_milliseconds"]],
];

/** The requests in a job's command, a routine's body or a trigger's definition. */
export function httpCallsIn(sql: string): HttpCall[] {
  return [...sql.matchAll(CALLEE)].map(({ 0: opening, index: start }) => {
    const from = start + opening.length;
    const end = closingBracket(sql, from);
    const callee = opening.slice(0, -1).trim();
    const written = sql.slice(from, end - 1);
    const names = POSITIONS.find(([pattern]) => pattern.test(callee))?.[1];
    const args = names &&
      argumentsIn(written)?.map(({ name, value }, index) => ({
        name: name || names[index],
        value,
      }));
    // What cannot be taken apart may have the address and the headers anywhere.
    return {
      start,
      end,
      callee,
      args: args ??
        ["url", "headers", "unparsed"].map((name) => ({
          name,
          value: written,
        })),
    };
  });
}

/** The value of one argument, or an empty text. */
export function argument({ args }: HttpCall, name: string): string {
  return args.find((one) => one.name === name)?.value ?? "";
}

function closingBracket(sql: string, from: number): number {
  const marks = /'[^']*'|[()]/g;
  marks.lastIndex = from;
  for (let depth = 1, mark; (mark = marks.exec(sql));) {
    depth += Number(mark[0] === "(") - Number(mark[0] === ")");
    if (depth === 0) return marks.lastIndex;
  }
  return sql.length;
}

/** As the items of a `select`, arguments get from the parser the place where each starts. */
function argumentsIn(written: string): Argument[] | undefined {
  const sql = `select ${
    written.replace(/'[^']*'|:=|=>/g, (token) =>
      token.startsWith("'") ? token : " =")
  }`;
  const parsed = parse(sql);
  const statement = typeof parsed === "string"
    ? undefined
    : parsed.stmts?.[0]?.stmt;
  if (!isRecord(statement) || !("SelectStmt" in statement)) return undefined;
  const bytes = Buffer.from(sql);
  // The parser counts in bytes.
  const starts = (statement.SelectStmt.targetList ?? []).map((target) =>
    bytes.toString(
      "utf8",
      0,
      "ResTarget" in target ? target.ResTarget.location : 0,
    ).length - "select ".length
  );
  return starts.map((start, index) => {
    const [, name = "", value] = /^(?:"?(\w+)"?\s*(?::=|=>))?\s*([^]*)/.exec(
      written.slice(start, starts[index + 1]),
    ) ?? [];
    return {
      name: name.toLowerCase(),
      value: value.trimEnd().replace(/\s*,$/, ""),
    };
  });
}

/**
 * An expression, then what PL/pgSQL gives to the variables in it, and so on. The
 * bodies of the routines that it calls count as their values.
 */
export function stepsOf(
  expression: string,
  body: string,
  routines: ReadonlyMap<string, string>,
): string[] {
  const steps = [expression];
  const seen = new Set<string>();
  for (const step of steps) {
    const words = new Set(
      step.replace(/'[^']*'/g, "").toLowerCase().match(/[a-z_]\w*/g),
    );
    const values = [...words.difference(seen)].flatMap((word) => {
      seen.add(word);
      const assigned = new RegExp(
        String
          .raw`(?<=^|;|\b(?:declare|begin|then|else|loop)\b)\s*${word}(?:\s+[\w ]+?)?\s*(?::=|=|\bdefault\b)([^;]*)|\bselect\b([^;]*?\binto\s+(?:strict\s+)?(?:\w+\s*,\s*)*${word}\b[^;]*)`,
        "gi",
      );
      return /^(select|if|elsif|where|from|update|and|or|when|null|text|jsonb?|insert|delete|perform)$/
          .test(word)
        ? []
        : [
          ...[...body.matchAll(assigned)].map(([, value, query]) =>
            value ?? query
          ),
          routines.get(word) ?? "",
        ];
    }).filter(Boolean);
    if (values.length > 0 && steps.length < 4) steps.push(values.join(";\n"));
  }
  return steps;
}
