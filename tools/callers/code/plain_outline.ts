// The outline of a language for which no parser is at hand, from its quotes and brackets.
import {
  type Binding,
  blank,
  type CallSite,
  holds,
  type Outline,
  type Span,
} from "./outline.ts";

const STRING = String
  .raw`"""[^]*?"""|'''[^]*?'''|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'`;
const WITH_SLASHES = new RegExp(
  String.raw`${STRING}|\x60[^\x60]*\x60|(?<!:)\/\/.*|\/\*[^]*?\*\/`,
  "g",
);
const WITH_HASH = new RegExp(String.raw`${STRING}|(?<!\S)#.*`, "g");
const CALLEE =
  /((?:[\w$]+(?:\(\))?\s*[?!]*\.\s*){0,6}[\w$]+)\s*(?:<[^()\n]*>)?$/;
const KEYWORD =
  /^(if|for|while|switch|when|catch|return|in|await|with|not|and|or|guard|assert)$/;
const NAMED =
  /(?<![\w$])([A-Za-z_$][\w$]*)[ \t]*(?:(:(?![:=/]))|:?=(?![=>])|(?<=\bget \w+ )=>)/g;
/** What follows the parameters of a function that is being declared. */
const BODY = /^(?![ ]*[.,?])[^{=;\n]{0,100}(?:\n\s*(?=\{))?(\{|=>?(?!=))/;
/** A command goes on after a backslash, and in YAML also with a line that starts like an argument. */
const COMMAND =
  /\b(curl|wget)\b(?:\\\r?\n|\n(?=[ \t]*(?:--?\w|["']?(?:https?:|\$)))|[^\n])*/g;

/** Outlines Dart, Kotlin, Swift, Python, a shell script, a workflow and their like. */
export function outlinePlain(path: string, source: string): Outline {
  const isShell = /\.(sh|ya?ml)$/.test(path);
  const isIndented = /\.(py|rb)$/.test(path);
  const pattern = isShell || isIndented ? WITH_HASH : WITH_SLASHES;
  const isComment = (token: string): boolean => /^[#/]/.test(token);
  const text = source.replace(
    pattern,
    (token) => isComment(token) ? blank(token) : token,
  );
  const bare = source.replace(
    pattern,
    (token) => isComment(token) ? blank(token) : "~".repeat(token.length),
  );
  const closers = bracketsIn(bare);

  const firstWord = (at: number): number =>
    at + bare.slice(at, at + 200).search(/\S|$/);

  /** Where an expression ends: at a comma, a bracket that is not its own, or its last line's end. */
  function endOf(start: number, atLineEnd = true): number {
    let at = firstWord(start);
    for (
      ;
      at < bare.length && !/[,;)\]}]/.test(bare[at]);
      at = (closers.get(at) ?? at) + 1
    ) {
      // In a file that does not parse, every expression would run to its end.
      if ("([{".includes(bare[at]) && !closers.has(at)) break;
      const goesOn = (): boolean =>
        /[+\\?:=]\s*$/.test(bare.slice(at - 2, at)) ||
        /^\s*[.+?:]/.test(bare.slice(at, at + 200));
      if (atLineEnd && bare[at] === "\n" && !goesOn()) break;
    }
    return at;
  }

  const calls: CallSite[] = [];
  const functions: Binding[] = [];
  for (const [open, close] of closers) {
    const before = bare.slice(Math.max(0, open - 160), open);
    const found = bare[open] === "(" && !isShell ? CALLEE.exec(before) : null;
    if (!found || KEYWORD.test(found[1])) continue;
    const start = open - found[0].length;
    const callee = found[1].replace(/[\s?!]/g, "");
    const lead = before.slice(0, found.index);
    const body = BODY.exec(bare.slice(close + 1, close + 200));
    const opening = close + (body?.[0].length ?? 0);
    const bodyEnd = body?.[1] === "{"
      ? (closers.get(opening) ?? opening) + 1
      : endOf(opening + 1);
    const isDeclared =
      /\b(def|fun|func|fn|function)\s+(<[^>]*>\s*|\([^)]*\)\s*)?$/.test(lead) ||
      body && /\.(dart|java|cs)$/.test(path) && !callee.includes(".") &&
        /[\w>?\]]\s+$/.test(lead);
    if (isDeclared) {
      const end = isIndented
        ? endOfBlock(bare, start, close)
        : body
        ? bodyEnd
        : close;
      const name = callee.replace(/.*\./, "");
      functions.push({
        name,
        kind: "function",
        params: bare.slice(open + 1, close).split(",").map((one) =>
          one.match(/\b[a-z_]\w*/g) ?? []
        ).filter(([first]) => first !== "self" && first !== "cls"),
        start,
        end,
      });
      continue;
    }
    const args: Span[] = [];
    for (let at = open + 1; at < close; at = args[args.length - 1].end + 1) {
      args.push({ start: at, end: endOf(at, false) });
    }
    // Kotlin and Swift put a call's last argument, a block, after its brackets.
    const hasBlock = /^ ?\{/.test(bare.slice(close + 1, close + 3));
    calls.push({ callee, args, start, end: hasBlock ? bodyEnd : close + 1 });
  }
  for (
    const { 0: command, 1: callee, index: start } of isShell
      ? text.matchAll(COMMAND)
      : []
  ) {
    const end = start + command.length;
    calls.push({
      callee,
      start,
      end,
      args: [{ start: start + callee.length, end }],
    });
  }

  const argumentStarts = new Set(
    calls.flatMap(({ args }) => args.map(({ start }) => firstWord(start))),
  );
  const lineEnd = (at: number): number =>
    at + text.slice(at, at + 2000).search(/\n|$/);
  const named = [...bare.matchAll(NAMED)].map(
    ({ 0: all, 1: name, 2: colon, index }): Binding => {
      const start = index + all.length;
      const isField = bare[index - 1] === ".";
      const isArgument = !isShell &&
        argumentStarts.has(index);
      const isTyped = /\b(va[lr]|let)\s+$/.test(
        bare.slice(Math.max(0, index - 8), index),
      );
      const isValue = isShell || isTyped || !colon && !isField && !isArgument;
      return {
        name,
        kind: isValue ? "value" : "property",
        start,
        end: isShell ? lineEnd(start) : endOf(start),
        scope: isField ? undefined : functions.find((one) => holds(one, index)),
      };
    },
  );
  const keys = [...text.matchAll(/["']([\w-]+)["']\s*(?::|to\b|=>)/g)].map(
    ({ 0: all, 1: name, index }): Binding => ({
      name,
      kind: "property",
      start: index + all.length,
      end: endOf(index + all.length),
    }),
  );
  return {
    text,
    calls,
    bindings: [...functions, ...named, ...keys],
    imports: new Map(),
  };
}

/** Where each opening bracket is closed, the inner ones first. */
function bracketsIn(bare: string): Map<number, number> {
  const closers = new Map<number, number>();
  const open: number[] = [];
  for (const { 0: bracket, index } of bare.matchAll(/[()[\]{}]/g)) {
    if ("([{".includes(bracket)) open.push(index);
    else closers.set(open.pop() ?? index, index);
  }
  return closers;
}

/** A block ends before the next line that is indented no deeper than its head. */
function endOfBlock(bare: string, head: number, from: number): number {
  const depth = bare.slice(bare.lastIndexOf("\n", head) + 1, head).search(
    /\S|$/,
  );
  const next = new RegExp(`\\n[ \\t]{0,${depth}}\\S|$`, "g");
  next.lastIndex = from;
  return next.exec(bare)?.index ?? bare.length;
}
