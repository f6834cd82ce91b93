import {
  type Imports,
  type Module,
  resolveSpecifier,
  sourcePath,
} from "../source/modules.ts";
import { nameOf } from "../source/flow/scope.ts";
import { isFunction, type Node, type Placed, walk } from "../source/syntax.ts";

/** A function's own files. */
export interface Sources {
  readonly graph: ReadonlyMap<string, Module>;
  readonly imports: Imports;
}

/** A node in one of those files. */
export interface Site extends Placed {
  readonly module: Module;
}

/** An export of a package, or of the copy of Keygate. */
export interface Foreign {
  readonly url: string;
  readonly name: string;
}

/** The function cannot be wrapped safely. The message says why, as a clause. */
export class Unwrappable extends Error {}

const MAX_HOPS = 32;

/** Whether a URL leads into Keygate, as a copy, as a package or on a host. */
export function isKeygate(url: string): boolean {
  return /(\/_shared|@keygate)\/keygate\b|^https:.*\/keygate[/@].*\bshared\/\w+\.ts$/
    .test(url);
}

/** A part of the node at a site. */
export function inside({ node, parents, module }: Site, part: Node): Site {
  return { node: part, parents: [node, ...parents], module };
}

/** Whether a variable of that name is declared or used anywhere in a node. */
export function mentions(node: Node, name: string): boolean {
  return walk(node).some(({ node, parents: [parent] }) =>
    node.type === "Identifier" && node.name === name &&
    !(parent && keyOf(parent) === name && keyNode(parent) === node)
  );
}

function keyNode(node: Node): Node | undefined {
  return "key" in node
    ? node.key
    : "property" in node
    ? node.property
    : undefined;
}

/** The name of a property, or of what is read from an object, when it is written out. */
export function keyOf(node: Node): string | undefined {
  const key = keyNode(node);
  if (key?.type === "StringLiteral") return key.value;
  const computed = "computed" in node && node.computed;
  return key?.type === "Identifier" && !computed ? key.name : undefined;
}

/**
 * What an expression stands for: past casts, constants, and imports of the function's own files.
 * A name that could be given another value, or that is declared nowhere, stays as it is.
 */
export function origin(site: Site, sources: Sources): Site | Foreign {
  let found: Site | Foreign = site;
  for (let hops = 0; hops < MAX_HOPS && "node" in found; hops++) {
    const next = step(found, sources);
    if (!next) break;
    found = next;
  }
  return found;
}

/** An expression without the `as` and `satisfies` round it. */
export function uncast(site: Site): Site {
  const { node } = site;
  return node.type === "TSAsExpression" || node.type === "TSSatisfiesExpression"
    ? uncast(inside(site, node.expression))
    : site;
}

function step(cast: Site, sources: Sources): Site | Foreign | undefined {
  const site = uncast(cast);
  if (site !== cast) return site;
  const { node, parents, module } = site;
  if (node.type === "MemberExpression") {
    const whole = origin(inside(site, node.object), sources);
    const name = keyOf(node);
    return name && "url" in whole && whole.name === "*"
      ? exported({ url: whole.url, name }, sources)
      : undefined;
  }
  if (node.type !== "Identifier") return undefined;
  for (const [depth, scope] of parents.entries()) {
    if (
      isFunction(scope) &&
      scope.params.some((param) => mentions(param, node.name))
    ) return undefined;
    if (scope.type !== "Program" && scope.type !== "BlockStatement") continue;
    const block = { node: scope, parents: parents.slice(depth + 1), module };
    for (const statement of scope.body) {
      const found = declared(inside(block, statement), node.name, sources);
      if (found) return found === "variable" ? undefined : found;
    }
  }
}

function declared(
  site: Site,
  name: string,
  sources: Sources,
): Site | Foreign | "variable" | undefined {
  const { node, module } = site;
  switch (node.type) {
    case "ExportNamedDeclaration":
    case "ExportDefaultDeclaration":
      return node.declaration
        ? declared(inside(site, node.declaration), name, sources)
        : undefined;
    case "FunctionDeclaration":
      return node.id?.name === name ? site : undefined;
    case "VariableDeclaration": {
      const one = node.declarations.find(({ id }) =>
        id.type === "Identifier" ? id.name === name : mentions(id, name)
      );
      if (!one) return undefined;
      return node.kind === "const" && one.id.type === "Identifier" && one.init
        ? inside(inside(site, one), one.init)
        : "variable";
    }
    case "ImportDeclaration": {
      const one = node.specifiers.find(({ local }) => local.name === name);
      if (!one) return undefined;
      const url = resolveSpecifier(
        node.source.value,
        module.path,
        sources.imports,
      );
      const imported = one.type === "ImportSpecifier"
        ? nameOf(one.imported) ?? ""
        : one.type === "ImportDefaultSpecifier"
        ? "default"
        : "*";
      return exported({ url, name: imported }, sources);
    }
  }
}

/** Looks an export up in the function's own files. Any other stays foreign. */
function exported(wanted: Foreign, sources: Sources, hops = 0): Site | Foreign {
  const module = sources.graph.get(sourcePath(wanted.url) ?? "");
  if (!module || isKeygate(wanted.url) || hops > MAX_HOPS) return wanted;
  const top: Site = { node: module.tree.program, parents: [], module };
  for (const node of module.tree.program.body) {
    const site = inside(top, node);
    if (node.type === "ExportDefaultDeclaration" && wanted.name === "default") {
      return inside(site, node.declaration);
    }
    if (node.type !== "ExportNamedDeclaration") continue;
    const own = declared(site, wanted.name, sources);
    if (own && own !== "variable") return own;
    const one = node.specifiers.find((one) =>
      nameOf(one.exported) === wanted.name
    );
    if (one?.type !== "ExportSpecifier") continue;
    if (!node.source) return inside(site, one.local);
    const url = resolveSpecifier(
      node.source.value,
      module.path,
      sources.imports,
    );
    return exported({ url, name: nameOf(one.local) ?? "" }, sources, hops + 1);
  }
  return wanted;
}
