// Tells which conditions depend on the request, the caller or the environment. It errs towards yes.
import { callOf, chainOf, nameOf } from "./flow/scope.ts";
import { LOOPS } from "./flow/values.ts";
import { isFunction, isNode, type Node, type Placed } from "./syntax.ts";

/** A variable is known by what declares it. At the top of a file its name will do, so that imports meet. */
type Variable = Node | string;

const OUTSIDE = "the outside";

/** Whether a call is one of supabase-js's on a table, a bucket, a routine or the accounts. */
export function isQuery(node: Node): boolean {
  const { links, root } = chainOf(node);
  return links.some(({ name }) =>
    /^(from|rpc|listUsers|getUserById)$/.test(name)
  ) &&
    !/^[A-Z]/.test(nameOf(root) ?? "");
}

/**
 * Gives a test of whether an expression is made of nothing but rows, constants and the clock.
 * What a query returns counts as rows, whatever went into it.
 */
export function ofRowsAlone(
  nodes: readonly Placed[],
): (placed: Placed) => boolean {
  const declared = new Map<Node, Map<string, Node>>();
  const functions = new Map<Variable, Node>();
  const declare = (scope: Node | undefined, pattern?: Node | null): void => {
    if (!scope || scope.type === "Program") return;
    const own = declared.get(scope) ?? new Map();
    declared.set(scope, own);
    for (const id of boundIn(pattern)) own.set(nameOf(id), id);
  };
  for (const { node, parents } of nodes) {
    if (isFunction(node)) node.params.forEach((one) => declare(node, one));
    if (node.type === "CatchClause") declare(node, node.param);
    if (
      node.type === "VariableDeclarator" || node.type === "FunctionDeclaration"
    ) {
      declare(
        parents.find(({ type }) => /^(Block|For|Switch|Program)/.test(type)),
        node.id,
      );
    }
  }
  const variableOf = (name: string, parents: readonly Node[]): Variable =>
    parents.map((scope) => declared.get(scope)?.get(name)).find(Boolean) ??
      name;
  for (const { node, parents } of nodes.filter((one) => isFunction(one.node))) {
    const [holder] = parents;
    const name = nameOf(
      holder.type === "VariableDeclarator"
        ? holder.id
        : node.type === "FunctionDeclaration"
        ? node.id
        : undefined,
    );
    if (name) functions.set(variableOf(name, parents), node);
  }

  /** What the value of an expression is made from. A function stands for what it returns. */
  function sourcesOf(
    node: Node | null | undefined,
    parents: readonly Node[],
  ): Variable[] {
    if (!node || isQuery(node)) return [];
    if (isFunction(node)) return [node];
    if (node.type === "ThisExpression") return [OUTSIDE];
    if (node.type === "Identifier") {
      const variable = variableOf(node.name, parents);
      return /^(Deno|process|globalThis|crypto)$/.test(node.name)
        ? [OUTSIDE]
        : [functions.get(variable) ?? variable];
    }
    const own = calledBy(node, parents);
    return own
      ? [own]
      : Object.entries(node).flatMap(([key, children]) =>
        /^type|^(key|property)$/.test(key) &&
          !("computed" in node && node.computed)
          ? []
          : [children].flat().filter(isNode).flatMap((child) =>
            sourcesOf(child, parents)
          )
      );
  }

  function calledBy(node: Node, parents: readonly Node[]): Node | undefined {
    const name = "callee" in node && nameOf(node.callee);
    return name ? functions.get(variableOf(name, parents)) : undefined;
  }

  /**
   * What decides whether a statement runs, within its function and the scope of the variable that
   * it sets. A `try` decides too, where it sets a flag.
   */
  function deciders(
    parents: readonly Node[],
    value?: Node | null,
    target?: Node,
  ): Variable[] {
    const name = nameOf(target && chainOf(target).root) ?? "";
    const end = parents.findIndex((node) =>
      isFunction(node) || declared.get(node)?.has(name)
    );
    return parents.slice(0, end < 0 ? undefined : end).flatMap((node, at) =>
      "test" in node || "discriminant" in node
        ? sourcesOf(
          "discriminant" in node ? node.discriminant : node.test,
          parents.slice(at),
        )
        : node.type === "TryStatement" && value?.type === "BooleanLiteral"
        ? [OUTSIDE]
        : []
    );
  }

  const feeds = new Map<Variable, Variable[]>();
  const link = (from: Variable[], to: Variable[]): void => {
    for (const one of from) feeds.set(one, [...feeds.get(one) ?? [], ...to]);
  };
  const called = new Set<Node>();
  for (const { node, parents } of nodes) {
    const inside = [node, ...parents];
    const of = (one?: Node | null): Variable[] => sourcesOf(one, inside);
    const bound = (pattern?: Node | null): Variable[] =>
      boundIn(pattern).map((id) => variableOf(nameOf(id) ?? "", inside));
    if (node.type === "VariableDeclarator") link(of(node.init), bound(node.id));
    if (node.type === "ForOfStatement" || node.type === "ForInStatement") {
      link(of(node.right), bound(node.left));
    }
    if (node.type === "AssignmentExpression") {
      link(
        [...of(node.right), ...deciders(parents, node.right, node.left)],
        [...bound(node.left), ...bound(chainOf(node.left).root)],
      );
    }
    if (node.type === "ReturnStatement") {
      link(
        [...of(node.argument), ...deciders(parents, node.argument)],
        parents.filter(isFunction).slice(0, 1),
      );
    }
    if (node.type === "CatchClause") link([OUTSIDE], bound(node.param));
    if (isFunction(node) && node.body.type !== "BlockStatement") {
      link(of(node.body), [node]);
    }
    const call = "callee" in node ? callOf(node) : undefined;
    const isLoop = call && (LOOPS.has(call.name) || call.name === "reduce");
    const callee = isLoop ? call.args[0] : calledBy(node, parents);
    if (call && callee && isFunction(callee)) {
      called.add(callee);
      callee.params.forEach((param, at) =>
        link(of(isLoop ? call.object : call.args[at]), boundIn(param))
      );
    }
    if (call?.object && /^(push|add|set)$/.test(call.name)) {
      link(
        [
          ...call.args.flatMap(of),
          ...deciders(parents, undefined, call.object),
        ],
        bound(chainOf(call.object).root),
      );
    }
  }
  // Whoever calls a handler is unknown.
  for (const { node } of nodes) {
    if (isFunction(node) && !called.has(node)) {
      link([OUTSIDE], node.params.flatMap(boundIn));
    }
  }

  const outside = new Set<Variable>([OUTSIDE]);
  for (const one of outside) feeds.get(one)?.forEach((to) => outside.add(to));
  return ({ node, parents }) =>
    !sourcesOf(node, parents).some((one) => outside.has(one));
}

/** The names that a pattern or a declaration binds. */
function boundIn(pattern: Node | null | undefined): Node[] {
  switch (pattern?.type) {
    case "Identifier":
      return [pattern];
    case "VariableDeclaration":
      return pattern.declarations.flatMap(({ id }) => boundIn(id));
    case "AssignmentPattern":
      return boundIn(pattern.left);
    case "RestElement":
      return boundIn(pattern.argument);
    case "ArrayPattern":
      return pattern.elements.flatMap(boundIn);
    case "ObjectPattern":
      return pattern.properties.flatMap((one) =>
        boundIn("value" in one ? one.value : one)
      );
    default:
      return [];
  }
}
