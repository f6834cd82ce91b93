import { existsSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { readTextFile } from "../../lib/files.ts";
import {
  Flow,
  type Literal,
  readSource,
  type Source,
} from "../../source/flow/mod.ts";
import { isStarter } from "../../source/starter.ts";
import { choicesIn } from "../../source/flow/choices.ts";

/** A function's source. It only suggests what to try: every verdict comes from what a call did. */
export interface SourceHints {
  /** By path, with the entrypoint first, and without comments or Keygate's own module. */
  readonly files: ReadonlyMap<string, string>;
  readonly text: string;
  readonly flow: Flow;
  readonly strings: readonly string[];
  /** The names that may be variables. */
  readonly variables: readonly string[];
  /** The names of the properties that it reads. */
  readonly properties: readonly string[];
  /** What stands in its text for each secret that the app has too. */
  readonly shipped?: readonly string[];
  /** Whether the source has this text as a string of its own. */
  quotes(text: string): boolean;
}

/** Reads a function's own files. */
export function readHints(paths: readonly string[]): SourceHints {
  const keygate = paths.filter((path) =>
    path.endsWith(`${sep}guard.ts`) &&
    existsSync(join(dirname(path), "decision.ts"))
  ).map((path) => dirname(path) + sep);
  return hintsIn(
    paths.filter((path) => !keygate.some((folder) => path.startsWith(folder)))
      .map((path) => readSource(path, readTextFile(path).text)).filter((
        { code },
      ) => !isStarter(code)),
  );
}

/** The hints in some files that have been read. */
export function hintsIn(sources: readonly Source[]): SourceHints {
  const flow = new Flow(sources.map(({ facts }) => facts));
  const strings = new Set(flow.files.flatMap((file) => [...file.strings]));
  const read = [...new Set(flow.files.flatMap((file) => [...file.properties]))];
  return {
    files: new Map(sources.map(({ path, code }) => [path, code])),
    text: sources.map(({ code }) => code).join("\n"),
    flow,
    strings: [...strings],
    variables: [
      ...new Set([
        ...strings,
        ...read,
        ...flow.files.flatMap(({ fields }) => fields.map(({ name }) => name)),
      ]),
    ]
      .filter((name) => /^[A-Z][A-Z\d_]{2,}$/.test(name)),
    properties: read.filter((name) => /^[a-z]\w*$/.test(name)),
    quotes: (text) => strings.has(text),
  };
}

/** The values that the source compares a field, column, header or variable with, or lists for it. */
export function choicesFor(name: string, { flow }: SourceHints): Literal[] {
  const choices = choicesIn(flow.usageOf(name)).filter(({ test }) =>
    test.how !== "default" && test.how !== "pattern"
  );
  return [...new Set(choices.map(({ value }) => value))];
}
