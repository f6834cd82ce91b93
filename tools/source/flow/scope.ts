import { dirname, resolve } from "node:path";
import type { File, Node } from "../syntax.ts";
import type { Key } from "./facts.ts";

/** Gives each variable of a file its key. What is exported has the same key wherever it is used. */
export class Scopes {
  readonly #path: string;
  readonly #stack = [new Map<string, Key>()];
  readonly #namespaces = new Set<string>();

  constructor(path: string, { program }: File) {
    this.#path = path;
    const [top] = this.#stack;
    for (const node of program.body) {
      if (node.type === "ImportDeclaration") {
        const from = resolve(dirname(path), node.source.value);
        for (const one of node.specifiers) {
          const { name } = one.local;
          if (one.type === "ImportNamespaceSpecifier") {
            this.#namespaces.add(name);
          } else if (one.type === "ImportDefaultSpecifier") {
            top.set(name, `${from}#default`);
          } else top.set(name, `#${nameOf(one.imported)}`);
        }
      } else if (node.type === "ExportDefaultDeclaration") {
        const { declaration } = node;
        const name = nameOf("id" in declaration ? declaration.id : declaration);
        if (name) top.set(name, `${path}#default`);
      } else if (node.type === "ExportNamedDeclaration") {
        const { declaration: inner, specifiers } = node;
        for (
          const one of inner?.type === "VariableDeclaration"
            ? inner.declarations
            : [inner]
        ) {
          const name = one && "id" in one && nameOf(one.id);
          if (name) top.set(name, `#${name}`);
        }
        for (const one of specifiers) {
          if (one.type !== "ExportSpecifier") continue;
          top.set(nameOf(one.local) ?? "", `#${nameOf(one.exported)}`);
        }
      }
    }
  }

  /** The key of a variable, or of a name in `import * as`. Nothing else has one. */
  variable(node: Node | null | undefined): Key | undefined {
    if (node?.type === "MemberExpression") {
      return this.#namespaces.has(nameOf(node.object) ?? "")
        ? `#${nameOf(node.property)}`
        : undefined;
    }
    if (node?.type !== "Identifier") return undefined;
    const { name } = node;
    return this.#stack.findLast((scope) => scope.has(name))?.get(name) ??
      `${this.#path}#${name}`;
  }

  /** A key for the value of one expression. */
  at({ start, end }: Node): Key {
    return `${this.#path}@${start}-${end}`;
  }

  declare(node: Node): void {
    if (node.type !== "Identifier" || this.#stack.length === 1) return;
    this.#stack[this.#stack.length - 1].set(node.name, this.at(node));
  }

  inside(work: () => void): void {
    this.#stack.push(new Map());
    work();
    this.#stack.pop();
  }
}

/** The name that an identifier or a string gives. */
export function nameOf(node: Node | null | undefined): string | undefined {
  return node?.type === "Identifier"
    ? node.name
    : node?.type === "StringLiteral"
    ? node.value
    : undefined;
}

/** An expression without `await`, `!`, `as` and the like. */
export function bare(node: Node): Node {
  switch (node.type) {
    case "AwaitExpression":
    case "SpreadElement":
      return bare(node.argument);
    case "TSAsExpression":
    case "TSSatisfiesExpression":
    case "TSNonNullExpression":
    case "TSTypeAssertion":
      return bare(node.expression);
    default:
      return node;
  }
}

/** The parts of `object.name` or `object[index]`. */
export function memberOf(
  given: Node,
): { object: Node; name?: string; index?: Node } | undefined {
  const node = bare(given);
  if (
    node.type !== "MemberExpression" && node.type !== "OptionalMemberExpression"
  ) return undefined;
  const { object, property, computed } = node;
  return computed && property.type !== "StringLiteral"
    ? { object, index: property }
    : { object, name: nameOf(property) };
}

/** The parts of a call, or of `new`. `object` is there if it calls a method. */
export function callOf(
  given: Node,
): { callee: Node; object?: Node; name: string; args: Node[] } | undefined {
  const node = bare(given);
  if (!("callee" in node && "arguments" in node)) return undefined;
  const { callee, arguments: args } = node;
  const member = memberOf(callee);
  return {
    callee,
    args,
    object: member?.object,
    name: member?.name ?? nameOf(callee) ?? "",
  };
}

/** The calls of a chain such as `db.from("a").select()`, the last first, and what it starts from. */
export function chainOf(
  node: Node,
): { links: { name: string; args: Node[] }[]; root: Node } {
  const links = [];
  for (let root = bare(node);;) {
    const call = callOf(root);
    const { object, name } = call ?? memberOf(root) ?? {};
    if (name) links.push({ name, args: call?.args ?? [] });
    if (!object) return { links, root };
    root = bare(object);
  }
}

/** The last name in an expression: `user` for `data.user`. */
export function lastName(node: Node): string {
  return memberOf(node)?.name ?? nameOf(bare(node)) ?? "";
}
