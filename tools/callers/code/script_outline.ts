import { isNode, type Node, parseModule, span } from "../../source/syntax.ts";
import {
  type Binding,
  blank,
  type CallSite,
  type Outline,
  type Span,
} from "./outline.ts";
import { outlinePlain } from "./plain_outline.ts";

const MARKUP = /\.(vue|svelte|astro|html?)$/;
const SCRIPT =
  /(?<=<script\b(?![^>]*json)[^>]{0,300}>)[^]*?(?=<\/script>)|(?<=^---\r?\n)[^]*?(?=\n---)/g;
const ATTRIBUTE = /([\w-]+)=("[^"]*"|'[^']*'|\{[^\n]*\})/dg;

/** Outlines TypeScript, JavaScript or markup with scripts. Throws if that does not parse. */
export function outlineScript(path: string, source: string): Outline {
  const isMarkup = MARKUP.test(path);
  let code = isMarkup ? "" : source;
  for (const { 0: script, index } of isMarkup ? source.matchAll(SCRIPT) : []) {
    code += blank(source.slice(code.length, index)) + script;
  }
  // React Native has JSX in files that end in .js.
  const tree = parseModule(
    isMarkup || /\.[cm]?ts$/.test(path) ? "a.ts" : "a.tsx",
    code,
  );
  let text = "";
  for (const comment of tree.comments ?? []) {
    const [start, end] = span(comment);
    text += source.slice(text.length, start) + blank(source.slice(start, end));
  }
  text += source.slice(text.length);
  if (isMarkup) text = text.replace(/<!--[^]*?-->/g, blank);

  const calls: CallSite[] = [];
  const bindings: Binding[] = [];
  const imports = new Map<string, { from: string; name: string }>();
  visit(tree.program, [], (node, parents) => {
    if ("callee" in node && "arguments" in node) {
      const [start, end] = span(node.callee);
      const callee = text.slice(Math.max(start, end - 200), end).replace(
        /[\s?!]/g,
        "",
      );
      calls.push({ ...spanOf(node), callee, args: node.arguments.map(spanOf) });
    } else if (node.type === "ImportDeclaration") {
      for (const one of node.specifiers) {
        const name = labelOf("imported" in one ? one.imported : one.local);
        imports.set(one.local.name, { from: node.source.value, name });
      }
    } else bindings.push(...bindingsOf(node, parents));
  });
  for (const { 1: name, indices } of isMarkup ? text.matchAll(ATTRIBUTE) : []) {
    const [start, end] = indices?.[2] ?? [0, 0];
    if (code.slice(start, end).trim()) continue;
    bindings.push({ name, kind: "property", start, end });
    // A handler may be written in the attribute itself.
    const value = text.slice(start + 1, end - 1);
    if (/\bfunctions\b/.test(value)) {
      calls.push(...outlinePlain("", " ".repeat(start + 1) + value).calls);
    }
  }
  return { text, calls, bindings, imports };
}

function bindingsOf(
  node: Node,
  parents: readonly Node[],
): Binding[] {
  const [target, value] = partsOf(node, parents);
  if (!target || !value) return [];
  const isVariable = node.type === "VariableDeclarator" ||
    node.type === "FunctionDeclaration" ||
    node.type === "AssignmentPattern" ||
    node.type === "AssignmentExpression" && target.type === "Identifier";
  const owner = isVariable
    ? parents.find((parent) => "params" in parent)
    : undefined;
  const block = node.type === "VariableDeclarator"
    ? parents.find(({ type }) => type === "BlockStatement")
    : undefined;
  // A function may be wrapped, as in `useCallback(async (name) => …)`.
  const inner = value.type === "CallExpression" &&
      /^use|memo|debounce/.test(labelOf(value.callee))
    ? value.arguments[0] ?? value
    : value;
  const params = "params" in inner ? inner.params.map(declaredBy) : undefined;
  return declaredBy(target).filter(Boolean).map((name) => ({
    ...spanOf(params === undefined ? value : inner),
    name,
    kind: params !== undefined ? "function" : isVariable ? "value" : "property",
    params,
    // What a hook or a factory defines, it usually hands out.
    scope: owner && params === undefined ? spanOf(block ?? owner) : undefined,
  }));
}

/** What a node gives a name to, and that name's node first. */
function partsOf(
  node: Node,
  parents: readonly Node[],
): (Node | null | undefined)[] {
  switch (node.type) {
    case "VariableDeclarator":
      return [
        node.id,
        parents[1]?.type === "ForOfStatement" ? parents[1].right : node.init,
      ];
    case "AssignmentExpression":
    case "AssignmentPattern":
      return [node.left, node.right];
    case "FunctionDeclaration":
      return [node.id, node];
    case "ObjectMethod":
    case "ClassMethod":
    case "ClassPrivateMethod":
      return [node.key, node];
    case "ObjectProperty":
      return parents[0].type === "ObjectPattern" ? [] : [node.key, node.value];
    case "ClassProperty":
    case "ClassPrivateProperty":
      return [node.key, node.value];
    case "TSEnumMember":
      return [node.id, node.initializer];
    case "JSXAttribute":
      return [node.name, node.value];
    default:
      return [];
  }
}

/** The names in a pattern, or the one name of anything else. */
function declaredBy(node: Node | null): string[] {
  switch (node?.type) {
    case "ObjectPattern":
      return node.properties.flatMap((one) =>
        declaredBy("value" in one ? one.value : one)
      );
    case "ArrayPattern":
      return node.elements.flatMap(declaredBy);
    case "AssignmentPattern":
      return declaredBy(node.left);
    case "RestElement":
      return declaredBy(node.argument);
    default:
      return node ? [labelOf(node)] : [];
  }
}

/** Like `walk`, but several times faster, since `parents` is one list that changes as it goes. */
function visit(
  node: Node,
  parents: Node[],
  action: (node: Node, parents: readonly Node[]) => void,
): void {
  action(node, parents);
  parents.unshift(node);
  for (const value of Object.values(node)) {
    for (const child of Array.isArray(value) ? value : [value]) {
      if (isNode(child)) visit(child, parents, action);
    }
  }
  parents.shift();
}

function labelOf(node: Node): string {
  if (node.type === "MemberExpression") return labelOf(node.property);
  if (node.type === "PrivateName") return node.id.name;
  if (node.type === "StringLiteral") return node.value;
  return "name" in node && typeof node.name === "string" ? node.name : "";
}

function spanOf(node: Node): Span {
  const [start, end] = span(node);
  return { start, end };
}
