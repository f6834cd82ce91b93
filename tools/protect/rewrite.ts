import type { Module } from "../source/modules.ts";
import { type Node, span } from "../source/syntax.ts";
import { mentions } from "./names.ts";
import type { Server } from "./server.ts";

/** A name to import, and from where. */
export interface Import {
  readonly name: string;
  readonly from: string;
}

/** The code that guards a handler. It is given the local name of each import. */
export interface Guarding {
  readonly imports: readonly Import[];
  policy(local: (name: string) => string): string;
}

/** A position in the text, and what goes there. */
type Insertion = [number, string];

/** Comments that work only at the very top of a file. */
const DIRECTIVE =
  /^\/\s*<|^\s*(@ts-nocheck|@jsx|deno-(lint|fmt)-ignore-file|eslint-disable\s)/;

/**
 * The module's text with the imports and the call of `guard`, in the quotes and
 * line ends that it has.
 */
export function withGuard(
  module: Module,
  server: Server,
  { imports, policy }: Guarding,
): string {
  const { text, tree: { program } } = module;
  const local = (name: string): string => {
    let alias = name;
    for (let n = 1; mentions(program, alias); n++) alias = `${name}${n + 1}`;
    return alias;
  };
  const model = program.body.find(({ type }) => type === "ImportDeclaration") ??
    program.body.at(-1);
  const sample = model ? text.slice(...span(model)) : "";
  const quote = /["']/.exec(sample)?.[0] ?? '"';
  const styled = (code: string): string => code.replaceAll('"', quote);
  const semicolon = /[;}]$/.test(sample) ? ";" : "";
  const lines = imports.map(({ name, from }) => {
    const binding = local(name) === name ? name : `${name} as ${local(name)}`;
    return styled(`import { ${binding} } from "${from}"${semicolon}`);
  });
  const call = styled(`${local("guard")}(${policy(local)}, `);
  const [start, end] = span(server.site.node);
  const guarded = text.slice(0, start) + wrapped(text, server, call) +
    text.slice(end);
  const [at, added] = importInsertion(module, lines, start);
  return guarded.slice(0, at) + added + guarded.slice(at);
}

function wrapped(
  text: string,
  { site: { node }, form }: Server,
  call: string,
): string {
  const code = text.slice(...span(node));
  if (node.type === "ObjectMethod") {
    const key = text.slice(...span(node.key));
    const rest = text.slice(span(node.key)[1], span(node)[1]);
    return `${key}: ${call}${node.async ? "async " : ""}function ${rest})`;
  }
  if (form === "app") return `{ fetch: ${call}${code}.fetch) }`;
  return `${form === "shorthand" ? `${code}: ` : ""}${call}${code})`;
}

/**
 * After the imports that come before the handler. With none, below the comments
 * that head the file.
 */
function importInsertion(
  { text, tree }: Module,
  lines: string[],
  before: number,
): Insertion {
  const eol = text.includes("\r\n") ? "\r\n" : "\n";
  const { body, directives, interpreter } = tree.program;
  const endOf = (node: Pick<Node, "end">): number => span(node)[1];
  const lastImport = body.findLast((node) =>
    node.type === "ImportDeclaration" && endOf(node) <= before
  );
  const heading = tree.comments?.findLast((comment) =>
    endOf(comment) <= span(body[0])[0] &&
    (DIRECTIVE.test(comment.value) ||
      /^[ \t]*\r?\n\s*\n/.test(text.slice(endOf(comment))))
  );
  const anchor = lastImport ?? directives.at(-1) ?? heading ?? interpreter;
  if (!anchor) return [0, lines.join(eol) + eol + eol];
  const restOfLine = /^[ \t]*(\/\/.*)?(?=\r?\n)/.exec(text.slice(endOf(anchor)))
    ?.[0];
  return [
    endOf(anchor) + (restOfLine?.length ?? 0),
    (lastImport ? eol : eol + eol) + lines.join(eol) +
    (restOfLine === undefined ? eol : ""),
  ];
}
