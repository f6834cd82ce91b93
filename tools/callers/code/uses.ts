// Where a name is used, in its own file and in others.
import {
  type CodeFile,
  type Definitions,
  type Excerpt,
  languageOf,
  stemOf,
} from "./definitions.ts";
import { type Binding, holds } from "./outline.ts";

/** A name, and the file that defines it. */
export interface Defined {
  readonly binding: Binding;
  readonly file: CodeFile;
}

/** A longer name, such as `callEdgeFunction`, is taken to mean one thing wherever it stands. */
const MAX_COMMON_NAME = 7;

/** The uses of each name, in the same order. One pass over `paths` serves them all. */
export function usesOf(
  names: readonly Defined[],
  paths: readonly string[],
  definitions: Definitions,
): Excerpt[][] {
  const { repository } = definitions;
  const shared = names.filter(({ binding }) => !binding.scope);
  const any = wordPattern(shared.map(({ binding }) => binding.name));
  const languages = new Set(shared.map(({ file }) => languageOf(file.path)));
  const candidates = paths.filter((path) =>
    languages.has(languageOf(path)) && repository.read(path).search(any) >= 0
  );
  return names.map((defined) => {
    const { binding: { name, scope }, file: home } = defined;
    const [word, stem, language] = [
      wordPattern([name]),
      stemOf(home.path),
      languageOf(home.path),
    ];
    const takesText = new RegExp(`${word.source}(<[^()]*>)?\\(\\s*["'\`]`);
    const others = scope || /^ya?ml$/.test(language)
      ? []
      : candidates.filter((path) => {
        const text = repository.read(path);
        return path !== home.path && languageOf(path) === language &&
          text.search(word) >= 0 &&
          (name.length > MAX_COMMON_NAME || text.includes(stem) ||
            definitions.likely.has(path) &&
              (language !== "script" || takesText.test(text)));
      });
    return [home, ...others.map((path) => definitions.open(path))].flatMap((
      file,
    ) => usesIn(file, defined));
  });
}

function wordPattern(names: readonly string[]): RegExp {
  const choices = [...new Set(names)].map((name) =>
    name.replace(/\W/g, "\\$&")
  );
  return new RegExp(`\\b(${choices.join("|")})(?![\\w$])`, "g");
}

function usesIn(file: CodeFile, { binding, file: home }: Defined): Excerpt[] {
  const { text, imports } = file;
  const { name, kind, scope } = binding;
  const aliases = [...imports].filter(([, one]) => one.name === name).map((
    [local],
  ) => local);
  // In `const { call } = useEdge()`, the name still means what the hook defines.
  const rivals = (file.byName.get(name) ?? []).filter((one) =>
    one.kind !== "property" &&
    !/\}\s*=\s*$/.test(text.slice(Math.max(0, one.start - 9), one.start))
  );

  function meansIt(word: string, start: number, end: number): boolean {
    const isLabel = /^["']?\s*(=(?![=>])|:)/.test(text.slice(end, end + 4)) &&
      !/\?\s*$/.test(text.slice(Math.max(0, start - 3), start));
    const isEdit = text.startsWith(".searchParams", end);
    if (
      isLabel || isEdit || file === home && holds(binding, start) ||
      scope && !holds(scope, start)
    ) return false;
    if (/[.#]/.test(text[start - 1] ?? "")) return !scope;
    const isHidden = rivals.some((rival) =>
      rival.scope
        ? holds(rival.scope, start) && rival.scope.start > (scope?.start ?? -1)
        : file !== home && rival.kind === "function"
    );
    return !isHidden &&
      (languageOf(file.path) !== "script" || kind === "function" ||
        kind === "value" && (file === home || imports.has(word)));
  }

  return [...text.matchAll(wordPattern([name, ...aliases]))].flatMap((
    { 0: word, index: start },
  ) =>
    meansIt(word, start, start + word.length)
      ? [{ file, start, end: start + word.length }]
      : []
  );
}
