import { basename } from "node:path";
import type { Module } from "../source/modules.ts";
import { type Node, walk } from "../source/syntax.ts";
import {
  inside,
  keyOf,
  origin,
  type Site,
  type Sources,
  uncast,
  Unwrappable,
} from "./names.ts";

/** Where a function hands its handler to the runtime. */
export interface Server {
  /** An expression, a method, or for `app` the value that is exported. */
  readonly site: Site;
  readonly form: "value" | "shorthand" | "method" | "app";
}

const STD_HTTP = /\bstd\b.*\bhttp\b/;

/** The one server of a function. A second would be a way round the guard. */
export function findServer(entry: Module, sources: Sources): Server {
  for (const module of sources.graph.values()) {
    if (
      module !== entry && serveCalls(module, sources).some(runsWhenImported)
    ) {
      throw new Unwrappable(
        `${basename(module.path)}, which it imports, starts a server`,
      );
    }
  }
  const calls = serveCalls(entry, sources);
  const exported = defaultExport(entry);
  if (
    calls.length > 1 ||
    calls.length === 1 && exported && couldServe(exported, sources)
  ) {
    throw new Unwrappable("it serves in more than one place");
  }
  if (calls.length === 1) return handlerOfCall(calls[0], sources);
  if (exported) return handlerOfExport(exported, sources);
  throw new Unwrappable(
    "it has no Deno.serve, no serve from Deno's std and no default export",
  );
}

function serveCalls(module: Module, sources: Sources): Site[] {
  return [...walk(module.tree.program)].map((placed) => ({ ...placed, module }))
    .filter((site) => apiCalled(site, sources));
}

/** `other` is a way to take requests that cannot be wrapped. */
function apiCalled(
  site: Site,
  sources: Sources,
): "serve" | "other" | undefined {
  if (site.node.type !== "CallExpression") return undefined;
  const callee = origin(inside(site, site.node.callee), sources);
  const node = "node" in callee ? callee.node : undefined;
  const name = "url" in callee
    ? callee.name
    : callee.node.type === "Identifier"
    ? callee.node.name
    : keyOf(callee.node);
  const isDenos = "url" in callee
    ? STD_HTTP.test(callee.url)
    : node?.type === "MemberExpression" && isNamed(node.object, "Deno");
  if (name === "serve" && isDenos) return "serve";
  const [first] = site.node.arguments;
  const listens = name === "addEventListener"
    ? first?.type === "StringLiteral" && first.value === "fetch"
    : name === "listen" || name === "serve";
  return listens ? "other" : undefined;
}

function isNamed(node: Node, name: string): boolean {
  return node.type === "Identifier" && node.name === name;
}

function runsWhenImported({ node, parents }: Site): boolean {
  return !parents.some((parent, depth) =>
    parent.type === "IfStatement" &&
    parent.consequent === (parents[depth - 1] ?? node) &&
    parent.test.type === "MemberExpression" &&
    parent.test.object.type === "MetaProperty" &&
    keyOf(parent.test) === "main"
  );
}

function defaultExport(module: Module): Site | undefined {
  const { program } = module.tree;
  for (const node of program.body) {
    const site = { node, parents: [program], module };
    if (node.type === "ExportDefaultDeclaration") {
      return inside(site, node.declaration);
    }
    if (node.type !== "ExportNamedDeclaration") continue;
    if (node.specifiers.some(({ exported }) => isNamed(exported, "default"))) {
      throw new Unwrappable(
        "its default export is written as `export { … as default }`",
      );
    }
  }
}

/** Beside `Deno.serve`, a handler is often exported for tests. The runtime does not call that. */
function couldServe(site: Site, sources: Sources): boolean {
  const found = origin(site, sources);
  return !("node" in found && found.node.type.includes("Function"));
}

function handlerOfCall(site: Site, sources: Sources): Server {
  const args = site.node.type === "CallExpression" ? site.node.arguments : [];
  if (apiCalled(site, sources) !== "serve" || args.length === 0) {
    throw new Unwrappable(
      "it takes requests through listen, an event listener or a package's own serve",
    );
  }
  const [first, second] = args.map((arg) => inside(site, arg));
  const options = objectAt(first, sources);
  if (!options) return { site: first, form: "value" };
  return second
    ? { site: second, form: "value" }
    : property(options, "handler", site.module);
}

function handlerOfExport(site: Site, sources: Sources): Server {
  const object = objectAt(site, sources);
  return object
    ? property(object, "fetch", site.module)
    : { site: uncast(site), form: "app" };
}

function objectAt(site: Site, sources: Sources): Site | undefined {
  const found = origin(site, sources);
  return "node" in found && found.node.type === "ObjectExpression"
    ? found
    : undefined;
}

function property(object: Site, name: string, entry: Module): Server {
  const all = object.node.type === "ObjectExpression"
    ? object.node.properties
    : [];
  // A spread or a computed name further down could replace it.
  const last = all.findLast((node) => (keyOf(node) ?? name) === name);
  if (!last || keyOf(last) !== name || object.module !== entry) {
    throw new Unwrappable(`its \`${name}\` is not written out in this file`);
  }
  // Through a name, other code could swap the handler.
  const holder = object.parents.find(({ type }) => !type.startsWith("TS"));
  if (
    holder?.type === "VariableDeclarator" && holder.id.type === "Identifier"
  ) {
    const { name } = holder.id;
    if (
      [...walk(entry.tree.program)].filter(({ node }) => isNamed(node, name))
        .length > 2
    ) {
      throw new Unwrappable(
        `other code uses \`${name}\`, which holds its handler`,
      );
    }
  }
  const site = inside(object, last);
  if (last.type !== "ObjectProperty") return { site, form: "method" };
  return {
    site: inside(site, last.value),
    form: last.shorthand ? "shorthand" : "value",
  };
}
