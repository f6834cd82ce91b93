import { sha256 } from "../../shared/lib/values.ts";
import { type File, isNode, type Node, parseModule } from "./syntax.ts";

/** What the parser notes about how the text was laid out. */
const LAYOUT = new Set(["start", "end", "loc", "range", "extra"]);

/**
 * A hash of what a module says, in its code and its comments, that no formatter changes. Receipts
 * store these, so another parser or another rule here needs a new version of the receipt.
 */
export function fingerprint({ program, comments }: File): string {
  const remarks = (comments ?? []).map(({ value }) =>
    value.replace(/[\s*]+/g, "")
  );
  return sha256(JSON.stringify([meaningOf(program), remarks.sort()]));
}

/** The same for a text, which has none if it does not parse. */
export function fingerprintOfText(
  path: string,
  text: string,
): string | undefined {
  try {
    return fingerprint(parseModule(path, text));
  } catch {
    return undefined;
  }
}

/** A part of a tree, as a value that is equal for every way to format it. */
export function meaningOf(value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  if (Array.isArray(value)) {
    return value.filter((item) => item?.type !== "EmptyStatement").map(
      meaningOf,
    );
  }
  if (!isNode(value)) return value;
  return restyled(value) ?? [
    value.type,
    ...Object.entries(value)
      .filter(([name, part]) =>
        !LAYOUT.has(name) && name !== "type" && isSet(part)
      )
      .sort(([a], [b]) => a < b ? -1 : 1)
      .map(([name, part]) => [name, meaningOfPart(value, name, part)]),
  ];
}

function isSet(part: unknown): boolean {
  return part !== null && part !== undefined && part !== false;
}

/** The nodes that formatters write in more than one way. */
function restyled(node: Node): unknown {
  switch (node.type) {
    case "BlockStatement": {
      // deno fmt puts braces round a statement that moves to a line of its own.
      const body = node.body.filter(({ type }) => type !== "EmptyStatement");
      const isAlone = body.length === 1 && node.directives.length === 0 &&
        !body[0].type.endsWith("Declaration");
      return isAlone ? meaningOf(body[0]) : undefined;
    }
    case "TSParenthesizedType":
      return meaningOf(node.typeAnnotation);
    case "TSUnionType":
    case "TSIntersectionType":
      return node.types.length === 1 ? meaningOf(node.types[0]) : undefined;
    case "LogicalExpression":
      // Prettier drops the brackets of `a && (b && c)`.
      return [node.operator, operands(node, node.operator).map(meaningOf)];
    case "RegExpLiteral":
      return [node.type, node.pattern, [...node.flags].sort()];
    case "TemplateElement":
      return [node.type, node.value.raw.replaceAll("\r\n", "\n")];
  }
}

function operands(node: Node, operator: string): Node[] {
  return node.type === "LogicalExpression" && node.operator === operator
    ? [node.left, node.right].flatMap((side) => operands(side, operator))
    : [node];
}

function meaningOfPart(node: Node, name: string, part: unknown): unknown {
  // deno fmt sorts the names of an import or export.
  if (name === "specifiers" && Array.isArray(part)) {
    return part.map((item) => JSON.stringify(meaningOf(item))).sort();
  }
  // Prettier adds and drops the quotes of a property's name.
  if (
    name === "key" && isNode(part) && !("computed" in node && node.computed)
  ) {
    if (part.type === "Identifier") return part.name;
    if ("value" in part) return String(part.value);
  }
  return meaningOf(part);
}
