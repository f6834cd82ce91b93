import { Buffer } from "node:buffer";
import {
  type FuncCall,
  loadModule,
  type Node,
  type ParseResult,
  parseSync,
  type RangeVar,
} from "npm:libpg-query@18.2.4";
import { isRecord } from "../../shared/lib/values.ts";

await loadModule();

/** A literal or a bound value, and the column that it meets. */
export interface Landing {
  /** Undefined if several tables may have the column. For an argument, it is the routine. */
  readonly table: string | undefined;
  readonly column: string;
  readonly value: string;
  readonly use: "filter" | "write";
}

/** One thing that a statement does. A name has its schema in front, unless that is `public`. */
export interface Action {
  readonly verb: "select" | "insert" | "update" | "delete" | "alter" | "call";
  /** A table, or the routine that is called. A `do` block is the routine `do`. */
  readonly target: string;
  readonly landings: Landing[];
}

/** The tables that a statement can name, by their aliases. */
type Tables = Map<string, string>;

// deno-fmt-ignore
const VERBS: Record<string, Action["verb"] | undefined> = {
  SelectStmt: "select", InsertStmt: "insert", UpdateStmt: "update", MergeStmt: "update", DeleteStmt: "delete",
  TruncateStmt: "delete", CreateStmt: "alter", AlterTableStmt: "alter", IndexStmt: "alter", RenameStmt: "alter",
};
/** Statements that touch no data. */
const INERT =
  /^(Transaction|Variable(Set|Show)|Discard|Deallocate|Listen|Unlisten|ClosePortal|Fetch|Lock|ConstraintsSet)Stmt$/;

/**
 * What some SQL does, with `$1` and so on standing for `values`. A statement's own action comes
 * before those of the queries inside it. SQL that does not parse does nothing.
 */
export function actionsIn(
  sql: string,
  values: readonly (string | null)[] = [],
): Action[] {
  const actions: Action[] = [];
  const withQueries = new Set<string>();

  /** The values in an expression, outside its subqueries. */
  const valuesIn = (tree: unknown): string[] =>
    [...nodesIn(tree)].flatMap((node) => {
      if ("ParamRef" in node) {
        return values[(node.ParamRef.number ?? 0) - 1] ?? [];
      }
      if (!("A_Const" in node)) return [];
      const { sval, ival, fval, boolval } = node.A_Const;
      const value = sval
        ? sval.sval ?? ""
        : ival
        ? ival.ival ?? 0
        : boolval
        ? boolval.boolval ?? false
        : fval?.fval;
      return value === undefined ? [] : String(value);
    });

  function read(statement: Node, outer: Tables): void {
    const [kind] = Object.keys(statement);
    const body: { relation?: RangeVar; funccall?: FuncCall } = Reflect.get(
      statement,
      kind,
    );
    const inner = [...nodesIn(body)];
    for (const node of inner) {
      if ("CommonTableExpr" in node) {
        withQueries.add(node.CommonTableExpr.ctename ?? "");
      }
    }
    const verb = "CopyStmt" in statement
      ? statement.CopyStmt.is_from ? "insert" : "select"
      : VERBS[kind] ?? "alter";
    const relations: RangeVar[] = [
      body.relation ?? [],
      inner.flatMap((node) => "RangeVar" in node ? node.RangeVar : []),
    ]
      .flat().filter(({ relname, schemaname }) =>
        schemaname || !withQueries.has(relname ?? "")
      );
    const own = relations.map((
      { schemaname, relname, alias },
    ): [string, string] => [
      alias?.aliasname ?? relname ?? "",
      qualified([schemaname, relname]),
    ]);
    const tables = new Map([...outer, ...own]);
    const main = own[0]?.[1];
    const landings: Landing[] = [];
    const land = (
      table: string | undefined,
      column: string | undefined,
      tree: unknown,
      use: Landing["use"],
    ): void => {
      if (column) {
        landings.push(
          ...valuesIn(tree).map((value) => ({ table, column, value, use })),
        );
      }
    };

    if ("InsertStmt" in statement) {
      const { cols = [], selectStmt, onConflictClause } = statement.InsertStmt;
      const select = selectStmt && "SelectStmt" in selectStmt
        ? selectStmt.SelectStmt
        : {};
      const rows = select.valuesLists?.map((row) =>
        "List" in row ? row.List.items : []
      ) ?? [select.targetList];
      for (const row of rows) {
        // Without a list of columns, only their places are known.
        row?.forEach((item, index) =>
          land(main, targetName(cols[index]) ?? `${index + 1}`, item, "write")
        );
      }
      for (const item of onConflictClause?.targetList ?? []) {
        land(main, targetName(item), item, "write");
      }
    }
    if ("UpdateStmt" in statement) {
      for (const item of statement.UpdateStmt.targetList ?? []) {
        land(main, targetName(item), item, "write");
      }
    }
    for (const node of inner) {
      if (
        !("A_Expr" in node) ||
        ["+", "-", "*", "/", "||", "->", "->>"].includes(
          namesIn(node.A_Expr.name)[0] ?? "",
        )
      ) continue;
      const { lexpr, rexpr } = node.A_Expr;
      for (const [side, other] of [[lexpr, rexpr], [rexpr, lexpr]]) {
        const reference = [...nodesIn(side)].find((one) => "ColumnRef" in one);
        const [column, alias] = namesIn(reference?.ColumnRef.fields).reverse();
        land(
          alias ? tables.get(alias) : own.length === 1 ? main : undefined,
          column,
          other,
          "filter",
        );
      }
    }

    // Beside a table's columns, a function is most likely one such as `count`.
    const hasRows = verb !== "select" ||
      inner.some((node) => "RangeVar" in node || "RangeSubselect" in node);
    const callers = hasRows
      ? [...nodesIn(inner.filter((node) => "RangeFunction" in node))]
      : inner;
    const calls = [
      body.funccall ?? [],
      callers.flatMap((node) => "FuncCall" in node ? node.FuncCall : []),
    ].flat();
    for (
      const [index, target] of [...new Set(own.map(([, table]) => table))]
        .entries()
    ) {
      actions.push({
        verb: index === 0 || kind === "TruncateStmt" ? verb : "select",
        target,
        landings: landings.filter(({ table }) =>
          table === undefined || table === target
        ),
      });
    }

    for (const { funcname, args = [] } of calls) {
      const target = qualified(namesIn(funcname));
      landings.length = 0;
      args.forEach((arg: Node, index: number) =>
        land(
          target,
          "NamedArgExpr" in arg ? arg.NamedArgExpr.name : `${index + 1}`,
          arg,
          "filter",
        )
      );
      actions.push({ verb: "call", target, landings: [...landings] });
    }
    if ("DoStmt" in statement) {
      actions.push({ verb: "call", target: "do", landings: [] });
    } else if (
      verb === "alter" && own.length + calls.length === 0 &&
      !INERT.test(kind) && !inner.some(isStatement)
    ) {
      actions.push({ verb, target: "the database", landings: [] });
    }
    for (const node of inner.filter(isStatement)) read(node, tables);
  }

  for (const { tree } of statementsIn(sql) ?? []) read(tree, new Map());
  return actions;
}

/** The statements in some SQL, each with its tree. Undefined if it does not parse. */
export function statementsIn(
  sql: string,
): { text: string; tree: Node }[] | undefined {
  let parsed: ParseResult;
  try {
    // The parser takes no empty text.
    parsed = parseSync(`${sql}\n;`);
  } catch {
    return undefined;
  }
  const bytes = Buffer.from(sql);
  return (parsed.stmts ?? []).flatMap((
    { stmt, stmt_location: start = 0, stmt_len = bytes.length },
  ) =>
    stmt
      ? [{ tree: stmt, text: bytes.toString("utf8", start, start + stmt_len) }]
      : []
  );
}

/** The nodes in a part of a tree. A statement is among them, but nothing inside it. */
function* nodesIn(tree: unknown): Generator<Node> {
  if (Array.isArray(tree)) {
    for (const item of tree) yield* nodesIn(item);
  } else if (isRecord(tree)) {
    const isNode = /^[A-Z]/.test(Object.keys(tree)[0] ?? "");
    if (isNode) yield tree as Node;
    if (isNode && isStatement(tree as Node)) return;
    for (const [name, part] of Object.entries(tree)) {
      // The two sides of a `union` are queries with no name of their type around them.
      yield* "op" in tree && (name === "larg" || name === "rarg")
        ? [{ SelectStmt: part } as Node]
        : nodesIn(part);
    }
  }
}

function isStatement(node: Node): boolean {
  return Object.keys(node)[0].endsWith("Stmt");
}

function namesIn(nodes: readonly Node[] = []): (string | undefined)[] {
  return nodes.map((node) => "String" in node ? node.String.sval : undefined);
}

function targetName(node: Node | undefined): string | undefined {
  return node && "ResTarget" in node ? node.ResTarget.name : undefined;
}

function qualified(parts: readonly (string | undefined)[]): string {
  return parts.filter((part, index) =>
    part && (part !== "public" || index === parts.length - 1)
  ).join(".");
}
