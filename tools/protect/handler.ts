import { isStarter } from "../source/starter.ts";
import { isFunction, type Node, type Placed, walk } from "../source/syntax.ts";
import {
  type Foreign,
  inside,
  isKeygate,
  keyOf,
  mentions,
  origin,
  type Site,
  type Sources,
  Unwrappable,
} from "./names.ts";
import type { Server } from "./server.ts";

/** The ways in which a Hono app reads its handler's second argument. */
const HONO_BINDINGS =
  /\bgetConnInfo\b|\bremoteAddr\b|\b(c|ctx|context)\??\.env\b/;
/** Code that refers to itself must not be followed for ever. */
const MAX_DEPTH = 100;

/** The policy that a handler is guarded with already, if it is. */
export function policyOf({ site }: Server, sources: Sources): Node | undefined {
  const [found, maker] = [origin(site, sources), makerOf(site, sources)];
  const isGuard = maker &&
    ("url" in maker
      ? maker.name === "guard" && isKeygate(maker.url)
      : isStarter(maker.module.text) &&
        maker.node.type === "FunctionDeclaration" &&
        maker.node.id?.name === "guard");
  return isGuard && "node" in found && found.node.type === "CallExpression"
    ? found.node.arguments[0]
    : undefined;
}

/** The function whose result a handler is, if it is one. */
export function makerOf(
  site: Site,
  sources: Sources,
): Site | Foreign | undefined {
  const found = origin(site, sources);
  return "node" in found && found.node.type === "CallExpression"
    ? origin(inside(found, found.node.callee), sources)
    : undefined;
}

/**
 * Throws unless the handler would do just the same when `guard` calls it, with
 * a context as its second argument.
 */
export function checkWrappable({ site, form }: Server, sources: Sources): void {
  if (form === "app") checkApp(site, sources);
  else checkHandler(site, sources, 0);
}

function checkHandler(site: Site, sources: Sources, depth: number): void {
  const found = origin(site, sources);
  if ("node" in found && depth < MAX_DEPTH) {
    const { node } = found;
    if (isFunction(node)) return checkFunction(found, node.params, node.body);
    if (node.type === "MemberExpression" && keyOf(node) === "fetch") {
      return checkApp(inside(found, node.object), sources);
    }
    const results = resultsOfCall(found, sources);
    for (const result of results) checkHandler(result, sources, depth + 1);
    if (results.length > 0) return;
  }
  throw new Unwrappable(
    "its handler comes from code that cannot be followed, and may use its second argument",
  );
}

function checkFunction(
  { node, parents: [parent] }: Site,
  params: Node[],
  body: Node,
): void {
  if (
    node.type === "ObjectMethod" && (node.kind !== "method" || node.generator)
  ) {
    throw new Unwrappable("its handler is no plain method");
  }
  const [first, ...more] = params;
  const isUsed = (param: Node): boolean =>
    param.type !== "Identifier" || mentions(body, param.name);
  if (
    first?.type === "RestElement" || more.some(isUsed) ||
    mentions(body, "arguments")
  ) {
    throw new Unwrappable(
      "its handler uses its second argument, where guard passes a context",
    );
  }
  const typeOf = (node: Node | undefined): Node | undefined =>
    node?.type === "Identifier" &&
      node.typeAnnotation?.type === "TSTypeAnnotation"
      ? node.typeAnnotation.typeAnnotation
      : undefined;
  const declaredAs = parent?.type === "VariableDeclarator"
    ? typeOf(parent.id)
    : undefined;
  if (more.some(typeOf) || declaredAs?.type === "TSTypeReference") {
    throw new Unwrappable(
      "its handler's type does not allow for guard's context as a second argument",
    );
  }
  const usesThis = ownNodes(
    body,
    (inner) => inner.type === "ArrowFunctionExpression",
  )
    .some(({ node }) =>
      node.type === "ThisExpression" || node.type === "Super"
    );
  if (usesThis) throw new Unwrappable("its handler uses `this`");
}

/**
 * The nodes of a function's body, without those of inner functions other than
 * the `shared` ones.
 */
function ownNodes(
  body: Node,
  shared: (inner: Node) => boolean = () => false,
): Placed[] {
  return [...walk(body)].filter(({ parents }) =>
    parents.filter(isFunction).every(shared)
  );
}

/** What a call to one of the function's own wrappers, such as `withCors(handler)`, may return. */
function resultsOfCall(call: Site, sources: Sources): Site[] {
  if (call.node.type !== "CallExpression") return [];
  const wrapper = origin(inside(call, call.node.callee), sources);
  if (!("node" in wrapper) || !isFunction(wrapper.node)) return [];
  const body = inside(wrapper, wrapper.node.body);
  if (body.node.type !== "BlockStatement") return [body];
  return ownNodes(body.node).flatMap(({ node, parents }) =>
    node.type === "ReturnStatement" && node.argument
      ? [{
        ...body,
        node: node.argument,
        parents: [node, ...parents, ...body.parents],
      }]
      : []
  );
}

/** Hono's `fetch` needs no `this`, and only stores its second argument. */
function checkApp(site: Site, sources: Sources): void {
  if (!isHono(site, sources)) {
    throw new Unwrappable(
      "it serves an object that is not known to work behind guard",
    );
  }
  for (const { text } of sources.graph.values()) {
    if (HONO_BINDINGS.test(text)) {
      throw new Unwrappable(
        "its Hono app reads the second argument, where guard passes a context",
      );
    }
  }
}

function isHono(site: Site, sources: Sources, depth = 0): boolean {
  const found = origin(site, sources);
  if (!("node" in found) || depth > MAX_DEPTH) return false;
  const { node } = found;
  if (
    node.type === "CallExpression" && node.callee.type === "MemberExpression"
  ) {
    return isHono(inside(found, node.callee.object), sources, depth + 1);
  }
  if (node.type !== "NewExpression") {
    const made = resultsOfCall(found, sources);
    return made.length > 0 &&
      made.every((app) => isHono(app, sources, depth + 1));
  }
  const type = origin(inside(found, node.callee), sources);
  return "url" in type && /^(OpenAPI)?Hono$/.test(type.name);
}
