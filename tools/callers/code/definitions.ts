import { basename, dirname, posix } from "node:path";
import type { Repository } from "../repository.ts";
import {
  around,
  type Binding,
  holds,
  type Outline,
  type Span,
} from "./outline.ts";
import { outlinePlain } from "./plain_outline.ts";
import { outlineScript } from "./script_outline.ts";

/** A file that the search has had to look into. */
export interface CodeFile extends Outline {
  readonly path: string;
  readonly byName: ReadonlyMap<string, readonly Binding[]>;
}

/** A stretch of one of those files. */
export interface Excerpt extends Span {
  readonly file: CodeFile;
}

const SCRIPT = /\.([cm]?[jt]sx?|vue|svelte|astro|html?)$/;
/** So many names are followed, one after another, and so many values at each step. */
const MAX_HOPS = 4;
const MAX_VALUES = 40;
/** A name, with those that are read from it. */
const CHAIN =
  /(?<![\w$#-])[A-Za-z_][\w$]*(?:[?!]*\.#?[A-Za-z_$][\w$]*)*(?![\w$-])/g;
const QUOTED = /"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`[^`]*`/g;
const INTERPOLATED = /\{[^{}]*\}|\$\w+|\\\([^)]*\)/g;

/** Files of one language can use each other's names. */
export function languageOf(path: string): string {
  return SCRIPT.test(path) ? "script" : path.replace(/.*\./, "");
}

/** What others call a file when they import it. */
export function stemOf(path: string): string {
  const stem = basename(path).replace(/\.([cm]?[jt]sx?|dart|py)$/, "");
  return stem === "index" || stem === "mod" ? basename(dirname(path)) : stem;
}

/** The text of an excerpt. */
export function textOf({ file, start, end }: Excerpt): string {
  return file.text.slice(start, end);
}

/** The names that some code uses, such as `["config", "key"]`, without its labels and its strings' words. */
export function namesIn(code: string): string[][] {
  const unquoted = code.replace(
    QUOTED,
    (text) => ` ${text.match(INTERPOLATED)?.join(" ") ?? ""} `,
  )
    .replace(/([{(,]\s*)\w+\s*[:=](?![=>])/g, "$1").replace(/\$(?=\w)/g, " ");
  return [...new Set(unquoted.match(CHAIN))].map((chain) =>
    chain.split(/[?!]*\.#?/)
  );
}

/** Finds what the names in a repository's code stand for. It parses a file only when asked about it. */
export class Definitions {
  readonly #files = new Map<string, CodeFile>();
  #byStem?: Map<string, string[]>;
  readonly #declarers = new Map<string, string[]>();

  constructor(
    readonly repository: Repository,
    /** Where to look for a name that a file neither defines nor imports. */
    readonly likely: ReadonlySet<string>,
  ) {}

  /** The file at a path, outlined. */
  open(path: string): CodeFile {
    const known = this.#files.get(path);
    if (known) return known;
    const parts = outline(path, this.repository.read(path));
    const file = {
      path,
      ...parts,
      byName: Map.groupBy(parts.bindings, ({ name }) => name),
    };
    this.#files.set(path, file);
    return file;
  }

  /**
   * What the names in an excerpt stand for, then the names in that, and so on:
   * a list for each step, the excerpt itself first.
   */
  *steps(
    excerpt: Excerpt,
    follows: (name: string) => boolean = () => true,
  ): Generator<Excerpt[]> {
    const seen = new Set<string>();
    let step = [excerpt];
    for (let hops = 0; hops <= MAX_HOPS && step.length > 0; hops++) {
      yield step;
      step = step.flatMap((one) =>
        namesIn(textOf(one)).filter((chain) => chain.some(follows))
          .flatMap((chain) => this.valuesOf(chain, one.file, one.start))
      ).filter(({ file, start }) =>
        !seen.has(file.path + start) && seen.add(file.path + start)
      )
        .slice(0, MAX_VALUES);
    }
  }

  /** What a name, or a property of it, may be at a position. */
  valuesOf(
    chain: readonly string[],
    file: CodeFile,
    at: number,
  ): (Excerpt & Binding)[] {
    const [root, ...members] = chain.filter((name, index) =>
      index > 0 || !/^(this|self|env)$/.test(name)
    );
    if (!root) return [];
    const last = members.findLast((name) =>
      !/^(rawValue|value|trim|toString|replace)$/.test(name)
    );
    const named = (where: CodeFile, name: string): (Excerpt & Binding)[] =>
      (where.byName.get(name) ?? []).map((one) => ({
        ...one,
        file: where,
      }));
    const isWhole = ({ kind }: Binding): boolean =>
      kind !== "property" || root !== chain[0];

    const own = named(file, root).filter((one) =>
      isWhole(one) && (!one.scope || holds(one.scope, at)) &&
      (one.kind === "function" || !holds(one, at))
    );
    const [nearest] = around(own.flatMap(({ scope }) => scope ?? []), at);
    const isGiven = parameterAt(file, at, [root]) !== undefined;
    let homes = [file];
    let wholes = own.filter(({ scope }) => scope?.start === nearest?.start);
    if (isGiven && !nearest) return [];
    if (wholes.length === 0) {
      const { from, name = root } = file.imports.get(root) ?? {};
      homes = from
        ? this.#imported(from, name, file.path)
        : this.#declaring(last ?? root, file.path);
      wholes = homes.flatMap((home) => named(home, name)).filter((one) =>
        isWhole(one) && !one.scope
      );
    }
    const parts = last ? homes.flatMap((home) => named(home, last)) : [];
    const inside = parts.filter((part) =>
      wholes.some((whole) =>
        whole.file === part.file && holds(whole, part.start)
      )
    );
    return inside.length > 0
      ? inside
      : [...wholes, ...parts.filter(({ scope }) => !scope)];
  }

  /** Aliases such as `@/` differ from bundler to bundler, so the nearest file whose path ends so is taken. */
  #imported(
    specifier: string,
    name: string,
    importer: string,
    hops = 0,
  ): CodeFile[] {
    const bare = (path: string): string =>
      path.replace(/(\/(index|mod))?(\.[cm]?[jt]sx?)?$/, "");
    const ending = bare(
      specifier.startsWith(".")
        ? posix.join(posix.dirname(importer), specifier)
        : specifier.replace(/^[@~#$]\/?/, "").replace(/^/, "/"),
    );
    this.#byStem ??= Map.groupBy(
      this.repository.paths.filter((path) => SCRIPT.test(path)),
      stemOf,
    );
    const shared = (path: string): number =>
      [...path].findIndex((letter, at) => letter !== importer[at]);
    const [path] = (this.#byStem.get(basename(ending)) ?? [])
      .filter((path) => bare(path).endsWith(ending)).sort((a, b) =>
        shared(b) - shared(a)
      );
    if (!path) {
      return /^(npm|jsr|node|https?):/.test(specifier)
        ? []
        : this.#declaring(name, importer, true);
    }
    const file = this.open(path);
    if (hops === MAX_HOPS || file.byName.has(name)) {
      return [file];
    }
    const passedOn = [
      ...file.text.matchAll(/\bexport\s*(\*|\{[^}]*\})\s*from\s*["']([^"']+)/g),
    ]
      .filter(([, names]) => names === "*" || names.includes(name));
    return [
      file,
      ...passedOn.flatMap(([, , next]) =>
        this.#imported(next, name, path, hops + 1)
      ),
    ];
  }

  /** Most languages import no single names. Scripts do, so there only an export counts. */
  #declaring(name: string, user: string, isImported = false): CodeFile[] {
    const language = languageOf(user);
    if (language === "script" && !isImported || /^(sh|ya?ml)$/.test(language)) {
      return [this.open(user)];
    }
    const lead = isImported
      ? String.raw`export (?:async )?\w+ `
      : String.raw`\b`;
    const declares = new RegExp(
      String.raw`${lead}${name.replaceAll("$", "\\$")}\s*[=(:<]`,
    );
    const paths = this.#declarers.get(`${language} ${name}`) ??
      [...this.likely].filter((path) =>
        languageOf(path) === language &&
        declares.test(this.repository.read(path))
      ).slice(0, 3);
    this.#declarers.set(`${language} ${name}`, paths);
    return [...new Set([user, ...paths])].map((path) => this.open(path));
  }
}

/** One of a function's parameters. */
export interface Parameter {
  readonly owner: Binding;
  readonly name: string;
  readonly index: number;
}

/** The parameter of one of these names, in the innermost function round a position that has one. */
export function parameterAt(
  file: CodeFile,
  at: number,
  names: readonly string[],
): Parameter | undefined {
  for (const owner of around(file.bindings, at)) {
    for (const [index, words] of (owner.params ?? []).entries()) {
      const name = words.find((word) => names.includes(word));
      if (name) return { owner, name, index };
    }
  }
}

function outline(path: string, text: string): Outline {
  try {
    if (SCRIPT.test(path)) return outlineScript(path, text);
  } catch {
    // Flow's types, a template's tags or a plain mistake must not hide a caller.
  }
  return outlinePlain(path, text);
}
