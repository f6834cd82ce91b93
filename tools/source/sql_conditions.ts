import type { Node } from "npm:libpg-query@18.2.4";
import { constantOf, statementsIn, textOf } from "./sql.ts";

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
  return condition !== null &&
    valueOf(statementsIn(`select ${condition}`)?.[0], columns) === true;
}

function valueOf(
  node: Node | undefined,
  columns: Record<string, string>,
): Value {
  const of = (inner: Node | undefined): Value => valueOf(inner, columns);
  if (!node) return undefined;
  if ("A_Const" in node) return constantOf(node);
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
