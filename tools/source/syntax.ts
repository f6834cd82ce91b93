import { parse, type ParserPlugin } from "npm:@babel/parser@8.1.9";
import type { File, Node } from "npm:@babel/types@8.1.8";
import { isRecord } from "../../shared/lib/values.ts";

export type { File, Node };

/** The nodes of the given types. */
export type NodeOf<Type extends Node["type"]> = Extract<Node, { type: Type }>;

/** A node, and those that enclose it, the nearest first. */
export interface Placed<Found extends Node = Node> {
  readonly node: Found;
  readonly parents: readonly Node[];
}

/**
 * Parses a module as Deno would by its name. It throws a SyntaxError that gives
 * line and column.
 */
export function parseModule(path: string, text: string): File {
  const plugins: ParserPlugin[] = ["decorators"];
  if (!/\.m?jsx?$/.test(path)) plugins.push("typescript");
  if (path.endsWith("x")) plugins.push("jsx");
  // Recovery lets through what Deno runs and Babel frowns on, such as `assert { type: "json" }`.
  return parse(text, {
    sourceType: "module",
    plugins,
    attachComment: false,
    errorRecovery: true,
  });
}

/** Whether a value in a tree is itself a node. */
export function isNode(value: unknown): value is Node {
  return isRecord(value) && typeof value.type === "string";
}

/** Whether a node is a function of any form. */
export function isFunction(
  node: Node,
): node is Extract<Node, { params: unknown; body: Node }> {
  return "params" in node && "body" in node;
}

/** A node and all that is inside it, in the order of the text. */
export function* walk(
  node: Node,
  parents: readonly Node[] = [],
): Generator<Placed> {
  yield { node, parents };
  const inner = [node, ...parents];
  for (const child of Object.values(node).flat()) {
    if (isNode(child)) yield* walk(child, inner);
  }
}

/** What a module imports or exports from, for types alone too. */
export function specifiersIn({ program }: File): string[] {
  return [...walk(program)].flatMap(({ node }) =>
    "source" in node && node.source?.type === "StringLiteral"
      ? [node.source.value]
      : []
  );
}

/** Where a node starts and ends in the text that it was parsed from. */
export function span(
  { start, end }: { start?: number | null; end?: number | null },
): [number, number] {
  return [start ?? 0, end ?? 0];
}
