import type { Node } from "../syntax.ts";
import type { Term } from "./facts.ts";
import { exampleOf } from "./patterns.ts";
import {
  bare,
  callOf,
  chainOf,
  memberOf,
  nameOf,
  type Scopes,
} from "./scope.ts";

/** Calls that give back the values of their first argument. */
const CONTAINERS = new Set(["Set", "freeze", "values"]);
/** What zod, and the libraries that follow it, call their schemas. */
const SCHEMA_ROOTS = new Set(["z", "zod", "v", "yup", "Joi"]);
const SCHEMA_LISTS = new Set([
  "enum",
  "nativeEnum",
  "literal",
  "union",
  "picklist",
  "oneOf",
  "valid",
  "array",
  "regex",
  "matches",
]);
// deno-fmt-ignore
const KINDS = new Map(Object.entries({
  string: "string", number: "number", boolean: "boolean", array: "list", object: "object", record: "object",
  uuid: "uuid", email: "email", url: "url", datetime: "time", date: "date",
  TSStringKeyword: "string", TSNumberKeyword: "number", TSBooleanKeyword: "boolean", TSTypeLiteral: "object",
}));

/** What a constant expression, a type or a schema stands for. Nothing, if it is none of those. */
export function termsOf(
  given: Node | null | undefined,
  scopes: Scopes,
): Term[] {
  if (!given) return [];
  const node = bare(given);
  const all = (nodes: readonly (Node | null)[]): Term[] =>
    nodes.flatMap((one) => termsOf(one, scopes));
  const key = scopes.variable(node);
  if (key) return [{ of: key }];
  switch (node.type) {
    case "StringLiteral":
    case "NumericLiteral":
    case "BooleanLiteral":
      return [node.value];
    case "RegExpLiteral":
      // Where more may follow, something usually has to.
      return [
        exampleOf(node.pattern) + (node.pattern.endsWith("$") ? "" : "123"),
      ];
    case "TemplateLiteral":
      return node.expressions.length === 0 ? [node.quasis[0].value.raw] : [];
    case "UnaryExpression":
      return node.operator === "-" && node.argument.type === "NumericLiteral"
        ? [-node.argument.value]
        : [];
    case "ArrayExpression":
      return all(node.elements);
    case "ObjectExpression":
      return all(
        node.properties.map((one) => "value" in one ? one.value : one),
      );
    case "TSTypeAnnotation":
    case "TSParenthesizedType":
      return all([node.typeAnnotation]);
    case "TSLiteralType":
      return all([node.literal]);
    case "TSUnionType":
      return all(node.types);
    case "TSArrayType":
      return [{ kind: "list" }, ...all([node.elementType])];
    case "TSTypeReference":
      return nameOf(node.typeName) === "Array"
        ? [{ kind: "list" }, ...all(node.typeArguments?.params ?? [])]
        : nameOf(node.typeName) === "Record"
        ? [{ kind: "object" }]
        : all([node.typeName]);
    case "TSTypeQuery":
      return all([node.exprName]);
    case "TSIndexedAccessType":
      return node.objectType.type === "TSTypeReference"
        ? []
        : all([node.objectType]);
    case "TSTypeOperator":
      return node.operator === "keyof"
        ? keysIn(node.typeAnnotation, scopes)
        : all([node.typeAnnotation]);
  }
  const member = memberOf(node);
  const owner = member?.name && scopes.variable(member.object);
  if (owner) return [{ of: `${owner}.${member.name}` }];
  const call = callOf(node);
  if (!call) return kindOf(node.type);
  if (isSchema(node)) return schemaTerms(node, scopes);
  if (call.name === "keys") return keysIn(call.args[0] ?? call.object, scopes);
  if (call.name === "Map") return keysIn(node, scopes);
  return CONTAINERS.has(call.name) ? all(call.args) : [];
}

/** The keys of a table: an object or a `Map`, written out or by its name. */
export function keysIn(given: Node | undefined, scopes: Scopes): Term[] {
  const node = given &&
    bare(given.type === "TSTypeQuery" ? given.exprName : given);
  const key = scopes.variable(node);
  if (key) return [{ of: `${key}{}` }];
  if (node?.type === "ObjectExpression") {
    return node.properties.flatMap((one) =>
      !("key" in one)
        ? keysIn(one, scopes)
        : one.computed
        ? termsOf(one.key, scopes)
        : nameOf(one.key) ?? []
    );
  }
  const { name, args: [first] = [] } = { ...node && callOf(node) };
  if (name === "freeze") return keysIn(first, scopes);
  return name === "Map" && first?.type === "ArrayExpression"
    ? first.elements.flatMap((pair) =>
      pair?.type === "ArrayExpression" ? termsOf(pair.elements[0], scopes) : []
    )
    : [];
}

/** Whether an expression builds a schema, such as `z.string().email()`. */
export function isSchema(node: Node): boolean {
  return callOf(node) !== undefined &&
    SCHEMA_ROOTS.has(nameOf(chainOf(node).root) ?? "");
}

function schemaTerms(node: Node, scopes: Scopes): Term[] {
  const { links } = chainOf(node);
  const isNumber = links.some(({ name }) => name === "number");
  return links.flatMap(({ name, args }) => [
    ...kindOf(name),
    ...SCHEMA_LISTS.has(name) ||
        isNumber && ["min", "gte", "max", "lte"].includes(name)
      ? termsOf(args[0], scopes)
      : [],
  ]);
}

function kindOf(name: string): Term[] {
  const kind = KINDS.get(name);
  return kind ? [{ kind }] : [];
}
