import { type Node, type NodeOf, span } from "../syntax.ts";
import type { Sequel } from "./facts.ts";
import { lastName, nameOf } from "./scope.ts";

/** The code that runs if a condition holds, and if it does not. */
export interface Sides {
  readonly yes: readonly Node[];
  readonly no: readonly Node[];
  /** What runs next, which belongs to a side only if the other one may leave. */
  readonly rest?: readonly Node[];
  /** Whether the part of the condition at hand stands under a `!`. */
  readonly negated?: boolean;
}

/** Notes where a file waits, fails and leaves, to tell afterwards what a stretch of it does. */
export class Sequels {
  readonly #places = {
    work: [] as number[],
    error: [] as number[],
    exit: [] as number[],
  };

  note(node: Node): void {
    const [start] = span(node);
    const { type } = node;
    if (type === "AwaitExpression") this.#places.work.push(start);
    if (
      type === "ReturnStatement" || type === "ThrowStatement" ||
      type === "ContinueStatement"
    ) {
      this.#places.exit.push(start);
    }
    if (
      type === "ThrowStatement" ||
      type === "NumericLiteral" && node.value >= 400 && node.value < 600 ||
      type === "ObjectProperty" && nameOf(node.key) === "error"
    ) this.#places.error.push(start);
  }

  /** What follows if the part of a condition holds, and if it does not. */
  of({ yes, no, rest = [], negated }: Sides): [Sequel, Sequel] {
    const sequel = (side: readonly Node[], other: readonly Node[]): Sequel =>
      this.#has("work", side)
        ? "work"
        : this.#has("exit", side)
        ? this.#has("error", side) ? "error" : "unknown"
        : this.#has("exit", other) && this.#has("work", rest)
        ? "work"
        : "unknown";
    return negated
      ? [sequel(no, yes), sequel(yes, no)]
      : [sequel(yes, no), sequel(no, yes)];
  }

  #has(what: "work" | "error" | "exit", nodes: readonly Node[]): boolean {
    return nodes.map(span).some(([start, end]) =>
      this.#places[what].some((place) => place >= start && place < end)
    );
  }
}

/** The sides of an `if`. Further tests of the same value are on neither: each has its own. */
export function sidesOf(
  node: NodeOf<"IfStatement">,
  following: readonly Node[],
): Sides {
  const subject = subjectOf(node.test);
  const isAlike = (
    other: Node | null | undefined,
  ): other is NodeOf<"IfStatement"> =>
    other?.type === "IfStatement" && subject !== "" &&
    subjectOf(other.test) === subject;
  let last = node.alternate;
  while (isAlike(last)) last = last.alternate;
  return {
    yes: [node.consequent],
    no: last ? [last] : [],
    rest: following.filter((one) => !isAlike(one)),
  };
}

function subjectOf(test: Node): string {
  return test.type === "LogicalExpression"
    ? subjectOf(test.left)
    : test.type === "BinaryExpression" && test.operator.startsWith("==")
    ? lastName(test.left)
    : "";
}
