import type { Node } from "../syntax.ts";
import type { Term, Test } from "./facts.ts";
import { bare, callOf, memberOf, nameOf, type Scopes } from "./scope.ts";
import { keysIn, termsOf } from "./terms.ts";
import { LOOPS, TEXT_METHODS } from "./values.ts";

/** What an expression asks of a value. If it is `inverse`, the expression holds when the value fails. */
export interface Condition extends Pick<Test, "how" | "terms"> {
  readonly subject: Node;
  readonly inverse?: boolean;
}

/** For `x < 5` and the rest: how far from the limit the nearest numbers are that pass and fail. */
// deno-fmt-ignore
const BOUNDS: Record<string, [passes: number, fails: number]> = {
  "<": [-1, 0], "<=": [0, 1], ">": [1, 0], ">=": [0, -1],
};

/** What one node, apart from those inside it, asks of values or shows about them. */
export function conditionsIn(node: Node, scopes: Scopes): Condition[] {
  const is = (
    subject: Node,
    kind: string,
  ): Condition[] => [{ subject, how: "listed", terms: [{ kind }] }];
  switch (node.type) {
    case "BinaryExpression": {
      const { left, right, operator } = node;
      if (operator === "in") {
        return [{ subject: left, how: "listed", terms: keysIn(right, scopes) }];
      }
      return [
        compared(left, operator, right, scopes),
        compared(right, mirrored(operator), left, scopes),
      ].flat();
    }
    case "LogicalExpression":
      return node.operator === "&&" ? [] : [{
        subject: node.left,
        how: "default",
        terms: termsOf(node.right, scopes),
      }];
    case "TSAsExpression":
      return [{
        subject: node.expression,
        how: "listed",
        terms: termsOf(node.typeAnnotation, scopes),
      }];
    case "ForOfStatement":
      return is(node.right, "list");
    case "MemberExpression":
    case "OptionalMemberExpression": {
      const { object, index } = memberOf(node) ?? {};
      if (!object || !index) return [];
      return index.type === "NumericLiteral"
        ? is(object, "list")
        : [{ subject: index, how: "equals", terms: keysIn(object, scopes) }];
    }
  }
  const { object, name = "", args: [first, second] = [] } = {
    ...bare(node) === node && callOf(node),
  };
  if (!object) {
    return first && ["Number", "parseInt", "parseFloat"].includes(name)
      ? is(first, "number")
      : [];
  }
  if (LOOPS.has(name) || name === "join" || name === "reduce") {
    return is(object, "list");
  }
  if (TEXT_METHODS.has(name) || name === "split") return is(object, "string");
  if (name === "parse" && first && nameOf(object) === "JSON") {
    return is(first, "json");
  }
  if (name === "toFixed") return is(object, "number");
  if (!first) return [];
  const part: Condition = {
    subject: object,
    how: "part",
    terms: termsOf(first, scopes),
  };
  const listed: Condition = {
    subject: first,
    how: "listed",
    terms: termsOf(object, scopes),
  };
  switch (name) {
    case "isArray":
      return is(first, "list");
    case "startsWith":
    case "endsWith":
      return [part];
    case "includes":
    case "indexOf":
      return [part, listed];
    case "test":
      return [{ ...listed, how: "pattern" }];
    case "match":
      return [{ ...part, how: "pattern" }];
    case "has":
      return [listed];
    case "get":
      return [{ subject: first, how: "equals", terms: keysIn(object, scopes) }];
    case "hasOwn":
      return second
        ? [{ subject: second, how: "listed", terms: keysIn(first, scopes) }]
        : [];
    default:
      return [];
  }
}

function mirrored(operator: string): string {
  return operator.replace(/[<>]/, (sign) => sign === "<" ? ">" : "<");
}

function compared(
  subject: Node,
  operator: string,
  other: Node,
  scopes: Scopes,
): Condition[] {
  const terms = termsOf(other, scopes);
  if (Object.hasOwn(BOUNDS, operator)) {
    return BOUNDS[operator].map((plus, fails) => ({
      subject,
      how: "bound",
      inverse: fails === 1,
      terms: terms.map((term): Term =>
        typeof term === "number"
          ? term + plus
          : typeof term === "object" && "of" in term
          ? { ...term, plus }
          : term
      ),
    }));
  }
  if (!["==", "===", "!=", "!=="].includes(operator)) return [];
  const inverse = operator.startsWith("!");
  if (subject.type === "UnaryExpression" && subject.operator === "typeof") {
    return [{
      subject: subject.argument,
      how: "listed",
      terms: [{ kind: nameOf(other) ?? "" }],
    }];
  }
  return other.type === "NullLiteral" ||
      other.type === "Identifier" && other.name === "undefined"
    ? [{ subject, how: "present", terms: [], inverse: !inverse }]
    : [{ subject, how: "equals", terms, inverse }];
}
