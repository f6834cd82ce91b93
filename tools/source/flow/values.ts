import type { Node } from "../syntax.ts";
import type { Key } from "./facts.ts";
import {
  bare,
  callOf,
  chainOf,
  lastName,
  memberOf,
  nameOf,
  type Scopes,
} from "./scope.ts";

const words = (text: string): Set<string> => new Set(text.split(" "));

/** Methods that only lists have, and that hand each item to a function. */
export const LOOPS = words(
  "map flatMap forEach filter find findLast findIndex some every sort",
);
/** Methods of texts whose result still is the value, or a part of it. */
export const TEXT_METHODS = words(
  "trim toLowerCase toUpperCase replace replaceAll substring normalize",
);
const KEEPING = words(
  "toString slice at pop shift filter find findLast sort reverse",
);
const CONVERTERS = words(
  "String Number Boolean parseInt parseFloat decodeURIComponent structuredClone",
);
/** Methods that read what their argument names. */
const GETTERS = words("get getAll query param header");
/** The properties of errors, requests and responses, which say nothing of data of the same name. */
const BUILT_IN =
  /^(e|ex|\w*[eE]rr(or)?)\.|^(r|\w*[rR]es(p|ponse)?)\.(status|ok|headers)$|^(req|request)\.(method|headers)$|\.length$/;

/** The keys under which the value of an expression is found. */
export function keysOf(given: Node | null | undefined, scopes: Scopes): Key[] {
  if (!given) return [];
  const node = bare(given);
  const all = (...nodes: (Node | null | undefined)[]): Key[] =>
    nodes.flatMap((one) => keysOf(one, scopes));
  const variable = scopes.variable(node);
  if (variable) return [variable];
  switch (node.type) {
    case "LogicalExpression":
      return node.operator === "&&"
        ? all(node.right)
        : all(node.left, node.right);
    case "ConditionalExpression":
      return all(node.consequent, node.alternate);
    case "UnaryExpression":
      return node.operator === "+" ? all(node.argument) : [];
    case "ArrayExpression":
      return node.elements.flatMap((one) =>
        one && bare(one).type === "ObjectExpression" ? all(one) : []
      );
    case "ObjectExpression":
      return [scopes.at(node)];
  }
  const member = memberOf(node);
  // An item counts as its list, so that what is read from one is known of the other.
  if (member?.index) {
    return member.index.type === "NumericLiteral" ||
        member.index.type === "BinaryExpression"
      ? all(member.object)
      : [];
  }
  if (member) return propertyKeys(member.object, member.name, scopes.at(node));
  const call = callOf(node);
  if (!call) return [];
  const { object, name, args } = call;
  if (CONVERTERS.has(name) || name === "parse" && nameOf(object) === "JSON") {
    return all(args[0]);
  }
  if (object && (KEEPING.has(name) || TEXT_METHODS.has(name))) {
    return all(object);
  }
  if (object && name === "map" && args[0]) return [`${scopes.at(args[0])}()`];
  const named = !object || GETTERS.has(name) || /env/i.test(name)
    ? args.slice(0, 2).flatMap((arg) =>
      arg.type === "StringLiteral" ? `.${arg.value}` : []
    )
    : [];
  return [
    scopes.at(node),
    ...named,
    ...name === "header" || lastName(object ?? node) === "headers"
      ? named.map((key) => key.toLowerCase())
      : [],
  ];
}

/** The keys of a property that is read from an object. `own` is the key of this one read. */
export function propertyKeys(
  object: Node | undefined,
  name: string | undefined,
  own: Key,
): Key[] {
  if (!name || object && BUILT_IN.test(`${lastName(object)}.${name}`)) {
    return [];
  }
  // supabase-js wraps every result in `data`, whatever another service means by that name.
  const isWrapper = name === "data" && object &&
    chainOf(object).links.some((link) =>
      ["from", "rpc", "auth", "select"].includes(link.name)
    );
  return isWrapper ? [own] : [own, `.${name}`];
}

/** The key of the function that a call runs: a variable's, or that of any method of its name. */
export function calleeKey(callee: Node, scopes: Scopes): Key {
  return scopes.variable(callee) ??
    `.${memberOf(callee)?.name ?? nameOf(callee)}`;
}
