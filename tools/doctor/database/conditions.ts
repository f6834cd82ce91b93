import type { Node } from "npm:libpg-query@17.7.3";
import { parse } from "../../local/database/statements.ts";

/** Undefined when it depends on the row or the caller. */
type Value = string | number | boolean | undefined;

/**
 * Whether a policy's condition holds for every caller, and for every row whose
 * `columns` have these values.
 */
export function alwaysHolds(
  condition: string | null,
  columns: Record<string, string> = {},
): boolean {
  if (condition === null) return false;
  let tree = trees.get(condition);
  if (!tree) trees.set(condition, tree = parse(`select ${condition}`));
  return typeof tree !== "string" &&
    valueOf(tree.stmts?.[0].stmt, columns) === true;
}

/** A project's policies repeat a few conditions many times. */
const trees = new Map<string, ReturnType<typeof parse>>();

function valueOf(
  node: Node | undefined,
  columns: Record<string, string>,
): Value {
  const of = (inner: Node | undefined): Value => valueOf(inner, columns);
  if (!node) return undefined;
  if ("A_Const" in node) {
    const { boolval, ival, fval, sval } = node.A_Const;
    // The parser leaves out a value that is false, zero or empty.
    if (boolval) return boolval.boolval ?? false;
    if (ival || fval) return Number(ival?.ival ?? fval?.fval ?? 0);
    return sval && (sval.sval ?? "");
  }
  if ("ColumnRef" in node) {
    const name = textOf(node.ColumnRef.fields?.at(-1));
    return Object.hasOwn(columns, name) ? columns[name] : undefined;
  }
  if ("TypeCast" in node) {
    const type = textOf(node.TypeCast.typeName?.names?.at(-1));
    const value = of(node.TypeCast.arg);
    return typeof value === "string" && ["text", "varchar"].includes(type)
      ? value
      : undefined;
  }
  if ("SubLink" in node) {
    return node.SubLink.subLinkType === "EXPR_SUBLINK"
      ? of(node.SubLink.subselect)
      : undefined;
  }
  if ("SelectStmt" in node) {
    const { targetList: [target] = [], fromClause, whereClause } =
      node.SelectStmt;
    return target && "ResTarget" in target && !fromClause && !whereClause
      ? of(target.ResTarget.val)
      : undefined;
  }
  if ("BoolExpr" in node) {
    const values = (node.BoolExpr.args ?? []).map(of);
    if (node.BoolExpr.boolop === "NOT_EXPR") {
      return values[0] === undefined ? undefined : !values[0];
    }
    const decisive = node.BoolExpr.boolop === "OR_EXPR";
    if (values.includes(decisive)) return decisive;
    return values.includes(undefined) ? undefined : !decisive;
  }
  if ("A_Expr" in node) {
    const { kind, name, lexpr, rexpr } = node.A_Expr;
    const operator = textOf(name?.[0]);
    if (kind === "AEXPR_OP") return compare(of(lexpr), operator, of(rexpr));
    if (kind === "AEXPR_OP_ANY" && rexpr && "A_ArrayExpr" in rexpr) {
      return rexpr.A_ArrayExpr.elements?.some((item) =>
        compare(of(lexpr), operator, of(item))
      ) || undefined;
    }
  }
}

function compare(left: Value, operator: string, right: Value): Value {
  if (left === undefined || right === undefined) return undefined;
  if (operator === "=" || operator === "<>") {
    return (left === right) === (operator === "=");
  }
  if (typeof left !== "number" || typeof right !== "number") return undefined;
  return {
    "<": left < right,
    "<=": left <= right,
    ">": left > right,
    ">=": left >= right,
  }[operator];
}

function textOf(node: Node | undefined): string {
  return node && "String" in node && node.String.sval || "";
}
