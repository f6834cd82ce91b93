// Marks the places in a program at which a run can be watched, and sent the other way.
import { callOf, chainOf, lastName, memberOf, nameOf } from "./flow/scope.ts";
import { isQuery, ofRowsAlone } from "./origins.ts";
import {
  isFunction,
  isNode,
  type Node,
  parseModule,
  type Placed,
  span,
  walk,
} from "./syntax.ts";

/** A marked place. Its number is its index in the program's list. */
export interface Mark {
  readonly file: string;
  readonly line: number;
  /** The marked code, in one line. */
  readonly text: string;
  /** A write, or a condition on rows and the clock alone. */
  readonly kind: "write" | "fork";
  /** The outcomes of a fork behind which there is more to do. */
  readonly leadsOn: readonly boolean[];
}

/**
 * A program in which each marked expression is passed through `hook(number, value)`, and the
 * `rest` of each `const { a, ...rest } = b` through `hook.rest(value)`.
 */
export interface Marked {
  readonly marks: readonly Mark[];
  /** The files that differ, by path. Each line keeps its number. */
  readonly files: ReadonlyMap<string, string>;
}

const WRITES = /^(insert|upsert|update|delete|upload|remove|move)$/;
const ACCOUNT_WRITES = /^(createUser|deleteUser|updateUserById|generateLink)$/;

/** Marks the files of a program, whose entrypoint is the first. One that does not parse is left alone. */
export function marked(
  files: ReadonlyMap<string, string>,
  hook: string,
): Marked {
  const used = usedIn(files);
  const isFree = ofRowsAlone(used.flatMap(({ nodes }) => nodes));
  const members = new Set(
    used.flatMap(({ nodes }) => nodes.map(({ node }) => memberOf(node)?.name)),
  );
  const isUnused = (node: Node): boolean =>
    node.type === "CatchClause" ||
    "key" in node &&
      (isFunction(node) ||
        "value" in node && isNode(node.value) && isFunction(node.value)) &&
      !members.has(nameOf(node.key)) &&
      !/^(fetch|constructor|[A-Z]+)$/.test(nameOf(node.key) ?? "");
  const marks: Mark[] = [];
  const changed = new Map<string, string>();
  for (const { file, text, nodes } of used) {
    const edits: [at: number, text: string][] = [];
    const mark = (
      node: Node,
      more: Pick<Mark, "kind" | "leadsOn">,
      [before, after] = [`${hook}(${marks.length}, (`, "))"],
    ): void => {
      const [start, end] = span(node);
      edits.push([start, before]);
      edits.unshift([end, after]);
      marks.push({
        file,
        line: node.loc?.start.line ?? 1,
        text: text.slice(start, end).replace(/\s+/g, " "),
        ...more,
      });
    };
    for (const { node, parents } of nodes) {
      if (parents.some(isUnused)) continue;
      const inside = [node, ...parents];
      const call = node.type === "CallExpression" ? callOf(node) : undefined;
      const rest = restOf(node, parents);
      if (rest) {
        const { name } = rest;
        edits.push([span(rest)[0], hook]);
        edits.push([span(node)[1], `, ${name} = ${hook}.rest(${hook}${name})`]);
      } else if (call && isWrite(node, call.name)) {
        mark(node, { kind: "write", leadsOn: [] });
      } else if (node.type === "IfStatement") {
        const leadsOn = [true, false].filter((way) =>
          goesOn(way, node, parents)
        );
        if (
          leadsOn.length > 0 && isFree({ node: node.test, parents: inside })
        ) {
          mark(node.test, { kind: "fork", leadsOn });
        }
      } else if (
        call && /^(filter|find)$/.test(call.name) && call.args[0] &&
        isFunction(call.args[0]) && isFree({ node, parents })
      ) {
        mark(call.args[0], { kind: "fork", leadsOn: [true] }, [
          `(...items) => ${hook}(${marks.length}, (`,
          ")(...items))",
        ]);
      }
    }
    let [code, place] = ["", 0];
    for (const [at, added] of edits.sort(([a], [b]) => a - b)) {
      code += text.slice(place, at) + added;
      place = at;
    }
    if (edits.length > 0) changed.set(file, code + text.slice(place));
  }
  return { marks, files: changed };
}

/** The variable that gets the rest of an object, unless it is exported. */
function restOf(
  node: Node,
  [, statement]: readonly Node[],
): Extract<Node, { type: "Identifier" }> | undefined {
  const last = node.type === "VariableDeclarator" && node.init &&
      node.id.type === "ObjectPattern" &&
      statement?.type !== "ExportNamedDeclaration"
    ? node.id.properties.at(-1)
    : undefined;
  return last?.type === "RestElement" && last.argument.type === "Identifier"
    ? last.argument
    : undefined;
}

function isWrite(node: Node, name: string): boolean {
  return WRITES.test(name) && isQuery(node) ||
    ACCOUNT_WRITES.test(name) && chainOf(node).links[1]?.name === "admin";
}

/** Whether one way of an `if` leads to work that the other skips. */
function goesOn(
  way: boolean,
  node: Extract<Node, { type: "IfStatement" }>,
  parents: readonly Node[],
): boolean {
  const [taken, other] = way
    ? [node.consequent, node.alternate]
    : [node.alternate, node.consequent];
  const leaves = (side: Node | null | undefined): boolean =>
    /^(Return|Throw|Continue|Break)/.test(
      (side?.type === "BlockStatement" ? side.body.at(-1) : side)?.type ?? "",
    );
  // What a `return` skips is all that follows, also outside the blocks around it.
  const around = parents.slice(0, Math.max(1, parents.findIndex(isFunction)));
  const rest = leaves(other) && !leaves(taken)
    ? around.flatMap((block) =>
      block.type === "BlockStatement"
        ? block.body.filter((one) => span(one)[0] >= span(node)[1])
        : []
    )
    : [];
  return [taken, ...rest].some((side) =>
    side && walk(side).some(({ node }) =>
      node.type === "AwaitExpression" ||
      "callee" in node && /^(push|add|set)$/.test(lastName(node.callee))
    )
  );
}

/** The nodes of each file, less the top-level functions and classes that nothing in use names. */
function usedIn(
  files: ReadonlyMap<string, string>,
): { file: string; text: string; nodes: Placed[] }[] {
  const parts = [...files].flatMap(([file, text]) => {
    try {
      const { program } = parseModule(file, text);
      return program.body.filter(({ type }) => type !== "ImportDeclaration")
        .map((node) => ({
          file,
          text,
          name: definedBy(node),
          nodes: [...walk(node, [program])],
        }));
    } catch (error) {
      if (error instanceof SyntaxError || error instanceof RangeError) {
        return [];
      }
      throw error;
    }
  });
  const byName = Map.groupBy(parts, ({ name }) => name);
  const used = new Set(byName.get(undefined));
  for (const { nodes } of used) {
    for (const { node } of nodes) {
      byName.get(nameOf(node))?.forEach((part) => used.add(part));
    }
  }
  return [...Map.groupBy(used, ({ file }) => file)].map(([file, own]) => ({
    file,
    text: own[0].text,
    nodes: own.flatMap(({ nodes }) => nodes),
  }));
}

function definedBy(statement: Node): string | undefined {
  const node = statement.type === "ExportNamedDeclaration"
    ? statement.declaration
    : statement;
  if (
    node?.type === "FunctionDeclaration" || node?.type === "ClassDeclaration"
  ) {
    return nameOf(node.id);
  }
  const [only] = node?.type === "VariableDeclaration" ? node.declarations : [];
  return only?.init && isFunction(only.init) ? nameOf(only.id) : undefined;
}
