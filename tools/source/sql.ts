import {
  type A_Expr,
  type ColumnRef,
  type FuncCall,
  loadModule,
  type Node,
  parseSync,
  type RangeVar,
} from "npm:libpg-query@18.2.4";
import { isRecord } from "../../shared/lib/values.ts";

await loadModule();

/**
 * Something that has a value: a column as `column:schema.table.name`, a routine's argument, variable
 * or result, a constant, a claim of the caller's token, or a key of their sign-up metadata.
 */
export type Term = `${
  | "column"
  | "variable"
  | "constant"
  | "claim"
  | "metadata"}:${string}`;

/** Two terms that the SQL compares, or of which it assigns one to the other. */
export type Link = readonly [Term, Term, "compared" | "assigned"];

/** What some SQL touches. */
export interface Reading {
  readonly relations: Set<string>;
  /** Those of the relations that it writes to. */
  readonly written: Set<string>;
  /** The project's routines that it calls. */
  readonly routines: Set<string>;
  /** The other functions and relations that it names. `?` stands for SQL that cannot be read. */
  readonly outside: Set<string>;
  readonly terms: Set<Term>;
  readonly links: Link[];
}

/** Finds what a name stands for. Relations and routines are known as `schema.name`. */
export interface Names {
  relation(name: string, schema?: string): string | undefined;
  columns(relation: string): readonly string[];
  routine(
    name: string,
    schema?: string,
  ): { id: string; parameters: readonly string[] } | undefined;
}

/** Where some SQL stands. */
export interface Place {
  readonly names: Names;
  /** The routine whose body it is in. */
  readonly routine?: { id: string; parameters: readonly string[] };
  /** The relations whose rows each record, such as `new`, may hold. */
  readonly records?: Map<string, readonly string[]>;
}

/** The relations that a query can name, by their aliases, the innermost first. */
type Scope = readonly (readonly [alias: string, relation?: string])[];

const COMPARISONS = "= <> < <= > >= @> <@ && ? ?| ~~ ~~*".split(" ");
/** Their result is as good as their first argument. */
const TRANSPARENT = "lower upper btrim unnest array_agg max min".split(" ");

/** A reading of nothing. */
export function emptyReading(): Reading {
  return {
    relations: new Set(),
    written: new Set(),
    routines: new Set(),
    outside: new Set(),
    terms: new Set(),
    links: [],
  };
}

/** The term for a routine's parameter or variable, or with no name, for its result. */
export function variableOf(routine: string, name = ""): Term {
  return `variable:${routine}.${name}`;
}

/** Reads a policy's or a check's condition, on the rows of `relation`. */
export function readCondition(
  condition: string,
  relation: string,
  names: Names,
): Reading {
  const alias = relation.slice(relation.indexOf(".") + 1);
  return readSql(`select ${condition}`, { names }, [], [
    [alias, relation],
  ]);
}

/** A project repeats a few conditions many times. */
const trees = new Map<string, Node[] | undefined>();

/** The statements in some SQL, unless it does not parse. */
export function statementsIn(sql: string): Node[] | undefined {
  if (!trees.has(sql)) {
    try {
      const { stmts = [] } = parseSync(sql);
      trees.set(sql, stmts.flatMap(({ stmt }) => stmt ?? []));
    } catch {
      trees.set(sql, undefined);
    }
  }
  return trees.get(sql);
}

/** Reads statements. What the last one selects is assigned to `targets`. */
export function readSql(
  sql: string,
  { names, routine, records }: Place,
  targets: readonly Term[] = [],
  outermost: Scope = [],
): Reading {
  const reading = emptyReading();
  const link = (left: Term[], right: Term[], how: Link[2]): void => {
    for (const a of left) {
      for (const b of right) reading.links.push([a, b, how]);
    }
  };
  const column = (relation: string | undefined, name: string): Term[] =>
    relation && names.columns(relation).includes(name)
      ? [`column:${relation}.${name}`]
      : [];
  const queries = new Set<string>();

  function enter({ relname = "", schemaname, alias }: RangeVar): Scope[number] {
    const relation = names.relation(relname, schemaname);
    if (relation) reading.relations.add(relation);
    else if (!queries.has(relname)) reading.outside.add(relname);
    return [alias?.aliasname ?? relname, relation];
  }

  function rangesIn(node: Node | undefined): Scope {
    if (node && "RangeVar" in node) return [enter(node.RangeVar)];
    return node && "JoinExpr" in node
      ? [node.JoinExpr.larg, node.JoinExpr.rarg].flatMap(rangesIn)
      : [];
  }

  function named({ fields = [] }: ColumnRef, scope: Scope): Term[] {
    const [name, qualifier] = fields.map(textOf).reverse();
    const ranges = scope.filter(([alias]) => !qualifier || alias === qualifier);
    const found =
      (ranges.length > 0
        ? ranges.map(([, one]) => one)
        : records?.get(qualifier) ?? [])
        .flatMap((relation) => column(relation, name));
    if (found.length > 0) return ranges.length > 0 ? [found[0]] : found;
    return routine && name &&
        (!qualifier || routine.id.endsWith(`.${qualifier}`))
      ? [variableOf(routine.id, name)]
      : [];
  }

  function called(
    { funcname = [], args = [] }: FuncCall,
    scope: Scope,
  ): Term[] {
    const [name, schema] = funcname.map(textOf).reverse();
    const given = args.map((argument) => visit(argument, scope));
    if (schema === "auth") return [`claim:${name === "uid" ? "sub" : name}`];
    const claim = name === "current_setting" &&
      /^constant:request\.jwt\.claim(?:s|\.(.+))$/.exec(given[0]?.[0]);
    if (claim) return [`claim:${claim[1] ?? "jwt"}`];
    const callee = names.routine(name, schema);
    if (!callee) {
      reading.outside.add(name);
      if (name.includes("_extract_path")) return keyed(given[0], given[1]);
      return TRANSPARENT.includes(name) ? given[0] ?? [] : [];
    }
    reading.routines.add(callee.id);
    args.forEach((argument, index) => {
      const parameter = "NamedArgExpr" in argument
        ? argument.NamedArgExpr.name
        : callee.parameters[index];
      link([variableOf(callee.id, parameter ?? "?")], given[index], "assigned");
    });
    return [variableOf(callee.id)];
  }

  function operated(
    { kind, name, lexpr, rexpr }: A_Expr,
    scope: Scope,
  ): Term[] {
    const [left, right] = [visit(lexpr, scope), visit(rexpr, scope)];
    const operator = textOf(name?.at(-1));
    if (kind === "AEXPR_NULLIF") return left;
    if (/^(->|#>)/.test(operator)) return keyed(left, right);
    if (COMPARISONS.includes(operator)) link(left, right, "compared");
    return [];
  }

  /** Reads a statement, and gives the terms of each column of its result. */
  function statement(node: Record<string, unknown>, outer: Scope): Term[][] {
    const list = (key: string, from = node): Node[] =>
      Array.isArray(from[key]) ? from[key] : [];
    const { relation, withClause, selectStmt, larg, rarg } = node;
    for (const query of isRecord(withClause) ? list("ctes", withClause) : []) {
      if ("CommonTableExpr" in query) {
        queries.add(query.CommonTableExpr.ctename ?? "");
      }
    }
    const target = isRecord(relation) ? [enter(relation)] : [];
    const table = target[0]?.[1];
    if (table) reading.written.add(table);
    const scope = [
      ...[...list("fromClause"), ...list("usingClause")].flatMap(rangesIn),
      ...target,
      ...outer,
    ];
    const nameOf = (item: Node): string =>
      "ResTarget" in item && item.ResTarget.name || "";
    if (table && isRecord(selectStmt) && isRecord(selectStmt.SelectStmt)) {
      const filled = node.cols
        ? list("cols").map(nameOf)
        : names.columns(table);
      statement(selectStmt.SelectStmt, outer).forEach((terms, index) =>
        link(column(table, filled[index]), terms, "assigned")
      );
    }
    const selected = list("targetList").map((item) => {
      const terms = visit(item, scope);
      link(column(table, nameOf(item)), terms, "assigned");
      return terms;
    });
    const rows = [
      ...list("valuesLists").map((row) =>
        ("List" in row && row.List.items || []).map((one) => visit(one, scope))
      ),
      ...[larg, rarg].filter(isRecord).map((side) => statement(side, outer)),
    ];
    const read = ["selectStmt", "targetList", "valuesLists", "larg", "rarg"];
    for (const key in node) if (!read.includes(key)) visit(node[key], scope);
    if (table) return [];
    return rows[0]?.map((_, at) => rows.flatMap((row) => row[at] ?? [])) ??
      selected;
  }

  /** Reads any part of a tree, and gives the terms whose value it may have. */
  function visit(part: unknown, scope: Scope): Term[] {
    if (Array.isArray(part)) return part.flatMap((one) => visit(one, scope));
    if (!isRecord(part)) return [];
    const terms = valueOf(part as Node, scope);
    for (const term of terms) reading.terms.add(term);
    return terms;
  }

  function valueOf(node: Node, scope: Scope): Term[] {
    const [kind, inner]: [string, unknown] = Object.entries(node)[0] ?? [];
    if ("ColumnRef" in node) return named(node.ColumnRef, scope);
    if ("FuncCall" in node) return called(node.FuncCall, scope);
    if ("A_Expr" in node) return operated(node.A_Expr, scope);
    if ("A_Const" in node) {
      const value = constantOf(node);
      return value === undefined ? [] : [`constant:${value}`];
    }
    if ("ParamRef" in node && routine) {
      const { number = 0 } = node.ParamRef;
      return [variableOf(routine.id, routine.parameters[number - 1] ?? "?")];
    }
    if ("SubLink" in node) {
      const { testexpr, subselect, subLinkType } = node.SubLink;
      const terms = visit(subselect, scope);
      link(visit(testexpr, scope), terms, "compared");
      return testexpr || subLinkType === "EXISTS_SUBLINK" ? [] : terms;
    }
    if ("CaseExpr" in node) {
      const { arg, args = [], defresult } = node.CaseExpr;
      return args.flatMap((arm) => {
        const { expr, result } = "CaseWhen" in arm ? arm.CaseWhen : {};
        link(visit(arg, scope), visit(expr, scope), "compared");
        return visit(result, scope);
      }).concat(visit(defresult, scope));
    }
    if (/^(Select|Insert|Update|Delete|Merge)Stmt$/.test(kind)) {
      return isRecord(inner) ? statement(inner, scope)[0] ?? [] : [];
    }
    // Any other command, such as TRUNCATE or CALL, does what cannot be told here.
    if (kind?.endsWith("Stmt") && kind !== "ReturnStmt") {
      reading.outside.add("?");
    }
    const terms = Object.values(node).flatMap((part) => visit(part, scope));
    return ["BoolExpr", "NullTest", "BooleanTest"].includes(kind) ? [] : terms;
  }

  const statements = statementsIn(sql);
  if (!statements) reading.outside.add("?");
  for (const node of statements ?? []) {
    const results = "SelectStmt" in node
      ? statement({ ...node.SelectStmt }, outermost)
      : [visit(node, outermost)];
    if (node !== statements?.at(-1)) continue;
    targets.forEach((target, index) =>
      link([target], results[index] ?? [], "assigned")
    );
  }
  return reading;
}

/** What a key, or a path, picks out of some JSON. */
function keyed(objects: Term[] = [], [path]: Term[] = []): Term[] {
  if (!path?.startsWith("constant:")) return [];
  const keys = path.slice("constant:".length).match(/[^{}",]+/g) ?? [];
  return objects.flatMap((object) =>
    keys.reduce((term: Term, key): Term => {
      if (term === "claim:jwt") return `claim:${key}`;
      // A variable that is asked for a key most often holds the metadata.
      return /^(claim:user_metadata|column:auth\.users\.raw_user_meta_data|variable:.*)$/
          .test(term)
        ? `metadata:${key}`
        : term;
    }, object)
  );
}

/** The value of a constant other than null. */
export function constantOf(node: Node): string | number | boolean | undefined {
  if (!("A_Const" in node)) return undefined;
  const { boolval, ival, fval, sval } = node.A_Const;
  // The parser leaves out a value that is false, zero or empty.
  if (boolval) return boolval.boolval ?? false;
  if (ival || fval) return Number(ival?.ival ?? fval?.fval ?? 0);
  return sval && (sval.sval ?? "");
}

/** The text of one part of a name. */
export function textOf(node: Node | undefined): string {
  return node && "String" in node && node.String.sval || "";
}
