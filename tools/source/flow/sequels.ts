import { type Node, type NodeOf, span } from "../syntax.ts";
import type { Sequel } from "./facts.ts";
import { callOf, lastName, nameOf } from "./scope.ts";

/** The code that runs if a condition holds, and if it does not. */
export interface Sides {
  readonly yes: readonly Node[];
  readonly no: readonly Node[];
  /** What runs next, which belongs to a side only if the other one may leave. */
  readonly rest?: readonly Node[];
  /** Whether the part of the condition at hand stands under a `!`. */
  readonly negated?: boolean;
}

const ANSWER_HELPER =
  /json|respon|reply|^ok$|err|fail|unauth|forbid|bad|notfound|redirect|cors/i;

/** Notes where a file waits, fails and leaves, to tell afterwards what a stretch of it does. */
export class Sequels {
  readonly #places = {
    work: [] as number[],
    error: [] as number[],
    exit: [] as number[],
    fork: [] as number[],
  };

  note(node: Node): void {
    const [start] = span(node);
    const { type } = node;
    if (
      type === "AwaitExpression" ||
      type === "ReturnStatement" && handsOver(node.argument)
    ) this.#places.work.push(start);
    if (
      type === "IfStatement" || type === "ConditionalExpression" ||
      type === "TryStatement"
    ) this.#places.fork.push(start);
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
        ? this.#has("error", side) && !this.#has("fork", side)
          ? "error"
          : "unknown"
        : this.#has("exit", other) && this.#has("work", rest)
        ? "work"
        : "unknown";
    return negated
      ? [sequel(no, yes), sequel(yes, no)]
      : [sequel(yes, no), sequel(no, yes)];
  }

  #has(
    what: "work" | "error" | "exit" | "fork",
    nodes: readonly Node[],
  ): boolean {
    return nodes.map(span).some(([start, end]) =>
      this.#places[what].some((place) => place >= start && place < end)
    );
  }
}

/** Whether a returned value is the call of a handler, and not of a helper that words an answer. */
function handsOver(returned: Node | null | undefined): boolean {
  const call = returned?.type === "CallExpression"
    ? callOf(returned)
    : undefined;
  return call !== undefined && !call.object && !ANSWER_HELPER.test(call.name) &&
    !call.args.some(({ type }) =>
      type.endsWith("Literal") || type === "ObjectExpression"
    );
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
