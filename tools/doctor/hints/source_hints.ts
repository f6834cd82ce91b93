import { existsSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { readTextFile } from "../../lib/files.ts";

/** A function's source. It only suggests what to try: every verdict comes from what a call did. */
export interface SourceHints {
  /** By path, with the entrypoint first, and without Keygate's own module. */
  readonly files: ReadonlyMap<string, string>;
  readonly text: string;
  /** The names that may be variables. */
  readonly variables: readonly string[];
  /** The names of the properties that it reads. */
  readonly properties: readonly string[];
  /** Whether the source has this text as a string of its own. */
  quotes(text: string): boolean;
}

/** Patterns are run over the source many times, and a larger file is a bundle or data. */
const MAX_FILE = 300_000;
const MAX_CHOICES = 40;

/** Reads a function's own files. */
export function readHints(sources: readonly string[]): SourceHints {
  const keygate = sources.filter((path) =>
    path.endsWith(`${sep}guard.ts`) &&
    existsSync(join(dirname(path), "decision.ts"))
  ).map((path) => dirname(path) + sep);
  const files = new Map(
    sources.filter((path) => !keygate.some((folder) => path.startsWith(folder)))
      .map((
        path,
      ) => [path, withoutComments(readTextFile(path).text.slice(0, MAX_FILE))]),
  );
  const text = [...files.values()].join("\n");
  return {
    files,
    text,
    variables: all(
      text,
      /(?:\benv\.|["'`])([A-Z][A-Z\d_]{2,})\b|\b([A-Z][A-Z\d]*_[A-Z\d_]+)\b/g,
    ),
    properties: all(text, /[\w)\]?]\.([a-z]\w*)\b(?!\s*\()/g),
    quotes: (value) =>
      ['"', "'", "`"].some((mark) => text.includes(mark + value + mark)),
  };
}

/** Only whole lines of comment go, so that no string is cut and each line keeps its number. */
function withoutComments(source: string): string {
  return source.replace(/^[ \t]*(\/\/|\/\*|\* ).*$/gm, "");
}

/** What the first group that took part holds, for each match, once. */
export function all(text: string, pattern: RegExp): string[] {
  const found = [...text.matchAll(pattern)].map((match) =>
    match.slice(1).find(Boolean)
  );
  return [...new Set(found)].filter((value) => value !== undefined);
}

/** A pattern for a field's name, and for the variables that the source copies it to. */
export function namesFor(field: string, { text }: SourceHints): string {
  const name = field.replace(/[^\w]/g, "\\$&");
  const copies = all(
    text,
    new RegExp(
      String
        .raw`(?:const|let) (\w+)(?:: [\w |]+)? = [^;\n=]{0,60}?(?:\.${name}\b(?![.(]\w+\b(?!\())|["']${name}["']\))|[{,]\s*${name}: ([a-z]\w+)[^{}()]{0,200}\} =`,
      "g",
    ),
  );
  return `\\b(?:${[name, ...copies.slice(0, 5)].join("|")})\\b`;
}

/** The strings that the source compares a field with, or lists as its values. */
export function choicesFor(field: string, hints: SourceHints): string[] {
  const { text } = hints;
  // In `record.type`, the choices are those of the type.
  const name = String.raw`${namesFor(field, hints)}(?!\??\.\w+\b(?!\())`;
  const matches = (
    pattern: string,
  ): RegExpExecArray[] => [...text.matchAll(new RegExp(pattern, "g"))];
  const strings = (part: string): string[] =>
    all(part, /["'`]([^"'`\n$]{1,80})["'`]/g);
  const declared = (constant: string): string => {
    const start = new RegExp(
      String
        .raw`\b${constant}\b[^=\n]{0,200}(?:=>[^=\n]*)?= (?:new Set(?:<\w+>)?\()?(?=[[{])`,
    ).exec(text);
    return start ? bracketed(text, start.index + start[0].length) : "";
  };
  const found = [
    ...matches(
      String
        .raw`switch \(?\s*\([\w.?]*${name}[\w.()?]*\)\s*(?=\{)|switch\([\w.?]*${name}\)\s*(?=\{)`,
    )
      .flatMap((match) =>
        all(
          bracketed(text, match.index + match[0].length),
          /\bcase ["'`]([^"'`\n]+)["'`]/g,
        )
      ),
    ...matches(
      String
        .raw`(?<!typeof [\w.?]*)${name}(?:\??\.\w+\(\))? ?[!=]==? ?(["'][^"'\n]+["'])`,
    ).flatMap(([, literal]) => strings(literal)),
    ...matches(
      String
        .raw`${name}\??: ?(?:z\s*\.(?:enum|literal)\(([^)]*)\)|((?:\s*\|? ?["'][^"'\n]+["']\s*(?=[|;\n]))+))`,
    ).flatMap(([, list, union]) => strings(list ?? union)),
    ...matches(
      String
        .raw`(\[[^[\]]{1,500}\]|\b\w+)\)?\.(?:includes|has)\([\w.?]*${name}`,
    )
      .flatMap(([, list]) =>
        strings(list.startsWith("[") ? list : declared(list))
      ),
    ...matches(
      String.raw`\b(\w+)\[[\w.?]*${name}[^\]\n]{0,60}\]|${name} in (\w+)`,
    ).flatMap(([, table, other]) => keysOf(declared(table ?? other))),
  ];
  return [...new Set(found)].slice(0, MAX_CHOICES);
}

/** The text from an opening bracket to its partner. */
function bracketed(text: string, start: number): string {
  let depth = 0;
  for (let at = start; at < text.length; at++) {
    if ("{[".includes(text[at])) depth++;
    if ("}]".includes(text[at]) && --depth === 0) {
      return text.slice(start, at + 1);
    }
  }
  return "";
}

/** The keys of an object literal. */
function keysOf(literal: string): string[] {
  let flat = literal.slice(1, -1);
  const innermost = /\{[^{}]*\}|\([^()]*\)|\[[^[\]]*\]|`[^`]*`/g;
  while (flat.search(innermost) >= 0) flat = flat.replace(innermost, " ");
  return literal.startsWith("{")
    ? all(flat, /(?:^|,)\s*(?:async )?["']?([\w./-]+)/g)
    : [];
}
