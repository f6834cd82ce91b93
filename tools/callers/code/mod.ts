// Follows each way to a function, from `functions.invoke` or `/functions/v1`, through
// constants and helpers, until both the function's name and the request are known.
import { lineAt, type Place, type Presented } from "../call.ts";
import type { Repository } from "../repository.ts";
import {
  Definitions,
  type Excerpt,
  languageOf,
  namesIn,
  type Parameter,
  parameterAt,
  textOf,
} from "./definitions.ts";
import { destinationOf, sends } from "./destination.ts";
import { around, type CallSite, holds } from "./outline.ts";
import { INVOKE, presentedIn, type Request } from "./requests.ts";
import { type Defined, usesOf } from "./uses.ts";

/** A call in some code. */
export interface CodeCall extends Presented {
  readonly slug: string;
  readonly path: string;
  readonly location: Place;
  /** Whether an SDK makes it, which adds the token of whoever is signed in. */
  readonly bySdk: boolean;
}

/** What is known so far of a way to a function. */
interface Trail {
  /** The functions that it leads to, and where they are named. */
  readonly target?: { readonly slugs: readonly string[]; readonly at: Excerpt };
  readonly request?: Request;
  /** The parameter by which a helper is told the function's name. */
  readonly told?: Parameter;
}

const START =
  /\bfunctions(?:\(\))?(?=\s*[?!]*(?:\.\s*(?:invoke|buildEdgeFunction)\s*)?(?:<[^()]*>)?\()|functions\/v1|\.functions\.supabase\.co|functions?_?(?:base_?)?(?:url|base|endpoint)\b/gi;
const HELPER = String
  .raw`(?:invoke|edge|function|call(?:Fn|Api|Supabase))\w{0,20}(?:<[^()\n]{0,200}>)?\(\s*["'\x60]`;
/** A helper of a helper of a helper is as deep as real code goes, with an address between each. */
const MAX_ROUNDS = 6;

/** The calls that the repository's code makes to these functions. */
export function callsInCode(
  repository: Repository,
  slugs: readonly string[],
): CodeCall[] {
  const search = new Search(repository, slugs);
  search.run();
  return search.calls();
}

class Search {
  readonly #slugs: readonly string[];
  readonly #quoted: RegExp;
  readonly #paths: string[];
  readonly #starting: string[];
  readonly #definitions: Definitions;
  readonly #followed = new Set<string>();
  /** The names whose uses carry a trail on. */
  #leads: (Defined & Trail)[] = [];
  /** For each place that names a function, what is sent there. */
  readonly #ends = new Map<
    NonNullable<Trail["target"]>,
    (Presented & { bySdk?: boolean })[]
  >();

  constructor(repository: Repository, slugs: readonly string[]) {
    this.#slugs = slugs;
    this.#quoted = new RegExp(`["'\`]/?(${slugs.join("|")})["'\`/?$]`, "g");
    this.#paths = repository.paths.filter((path) => !path.endsWith(".sql"));
    const having = (pattern: RegExp): string[] =>
      this.#paths.filter((path) => repository.read(path).search(pattern) >= 0);
    this.#starting = having(START);
    this.#definitions = new Definitions(
      repository,
      new Set([...this.#starting, ...having(this.#quoted)]),
    );
  }

  run(): void {
    for (
      const file of this.#starting.map((path) => this.#definitions.open(path))
    ) {
      for (const { 0: word, index: start } of file.text.matchAll(START)) {
        // A name that the file defines is followed from its value.
        const isDefined = file.bindings.some((one) =>
          one.name.endsWith(word) &&
          /functions\/v1/.test(textOf({ ...one, file }))
        );
        if (!isDefined) {
          this.#follow({ file, start, end: start + word.length }, {});
        }
      }
    }
    for (let round = 0; round < MAX_ROUNDS && this.#leads.length > 0; round++) {
      const leads = this.#leads;
      this.#leads = [];
      usesOf(leads, this.#paths, this.#definitions).forEach((uses, index) => {
        for (const use of uses) this.#follow(use, leads[index]);
      });
    }
    this.#guessHelpers();
  }

  /** A helper may be out of reach, as in a package. A missed caller is an outage, so its name must do. */
  #guessHelpers(): void {
    const found = new Set(
      [...this.#ends.keys()].flatMap(({ slugs, at }) =>
        slugs.map((slug) => at.file.path + slug)
      ),
    );
    // A name of one word, such as "users", is too likely to mean something else.
    const pattern = new RegExp(
      `${HELPER}(${
        this.#slugs.filter((slug) => /[-_]/.test(slug)).join("|") || "(?!)"
      })["'\`]`,
      "gi",
    );
    for (const path of this.#definitions.likely) {
      const isNew = ([, slug]: RegExpExecArray): boolean =>
        !found.has(path + slug);
      if (
        !this.#definitions.repository.read(path).matchAll(pattern).some(isNew)
      ) continue;
      const file = this.#definitions.open(path);
      for (
        const { 1: slug, index: start } of file.text.matchAll(pattern).filter(
          isNew,
        )
      ) {
        this.#end({ slugs: [slug], at: { file, start, end: start } }, {
          sends: "unknown",
        });
      }
    }
  }

  calls(): CodeCall[] {
    return [...this.#ends].flatMap(([{ slugs, at: { file, start } }, ends]) => {
      const location = {
        file: this.#definitions.repository.nameOf(file.path),
        line: lineAt(file.text, start),
      };
      // An address that is never requested is shown to somebody. Without a parser, the request may have been missed.
      const unseen: Presented = {
        sends: languageOf(file.path) === "script" ? "link" : "unknown",
      };
      return (ends.length > 0 ? ends : [unseen]).flatMap((end) =>
        slugs.map((slug) => ({
          slug,
          path: file.path,
          location,
          bySdk: false,
          ...end,
        }))
      );
    });
  }

  /** Carries a trail on from the word at `use`. */
  #follow(use: Excerpt, before: Trail): void {
    const { file, start } = use;
    const call = callOf(use);
    const parts = call
      ? nameArguments(
        { ...call, file },
        before.told ?? { name: "function", index: 0 },
      )
      : [restOfAddress(use)];
    const slugs = before.target?.slugs ?? this.#slugsAfter(parts, !call);
    if (!slugs) return;
    const target = before.target ??
      (slugs.length > 0 ? { slugs, at: use } : undefined);
    let request = before.request ??
      (call && (INVOKE.test(call.callee) || sends(call))
        ? { ...call, file }
        : undefined);
    if (before.request && !call) return;

    if (!request) {
      const to = destinationOf(file, start, call);
      if (to.is === "logged") return;
      if (target) {
        this.#end(
          target,
          to.is === "link" || to.is === "socket" ? { sends: to.is } : undefined,
        );
      }
      if (to.is === "named") {
        const told = target
          ? undefined
          : this.#parameterIn(parts, use) ?? before.told;
        this.#lead({ binding: to.binding, file, target, told });
      }
      if (to.is !== "requested") return;
      request = { ...to.call, file };
    }
    const outer = before.request && call ? { ...call, file } : undefined;
    if (target) return this.#request(target, request, outer);

    const told = this.#parameterIn(parts, use) ??
      (!call && before.told && holds(before.told.owner, start)
        ? before.told
        : undefined);
    if (told) return this.#lead({ binding: told.owner, file, request, told });
    // The name is worked out in a way that cannot be followed, so it may be any that the file quotes.
    const quoted = parts[0] && namesIn(textOf(parts[0])).length > 0
      ? this.#quotedIn(file.text)
      : [];
    if (quoted.length > 0) {
      this.#request({ slugs: quoted, at: use }, request, outer);
    }
  }

  /** The parameter, of a function round `use`, from which these parts take their value most directly. */
  #parameterIn(
    parts: readonly Excerpt[],
    { file, start }: Excerpt,
  ): Parameter | undefined {
    for (
      const step of parts.flatMap((part) => [...this.#definitions.steps(part)])
    ) {
      for (
        const [root] of step.filter((one) => one.file === file).flatMap((one) =>
          namesIn(textOf(one))
        )
      ) {
        // A helper may take the project's URL before the name.
        const found = /^(base|supabase|project)/i.test(root)
          ? undefined
          : parameterAt(file, start, [root]);
        if (found) return found;
      }
    }
  }

  /** The functions that the first such part names. Undefined if it names one that the project lacks. */
  #slugsAfter(
    parts: readonly Excerpt[],
    isAddress: boolean,
  ): string[] | undefined {
    const written = isAddress
      ? /^[^\w$]*?\/(?:functions\/v1\/)?([\w-]+)(\$?)/.exec(textOf(parts[0]))
      : null;
    if (written) {
      const [, name, goesOn] = written;
      const isPrefix = goesOn && /[-_]$/.test(name);
      const slugs = this.#slugs.filter((slug) =>
        isPrefix ? slug.startsWith(name) : slug === name
      );
      return slugs.length > 0 ? slugs : undefined;
    }
    for (const part of parts) {
      for (const step of this.#definitions.steps(part)) {
        const slugs = this.#quotedIn(step.map(textOf).join("\n"));
        if (slugs.length > 0) return slugs;
      }
    }
    return [];
  }

  /** A table may have a function's name. */
  #quotedIn(code: string): string[] {
    const found = code.replace(/\bfrom\(\s*\S+?\)/g, "").matchAll(this.#quoted);
    return [...new Set(found.map(([, slug]) => slug))];
  }

  #lead(lead: Defined & Trail): void {
    const { binding, file, target, request } = lead;
    const key = [
      file.path,
      binding.start,
      binding.name,
      target?.at.start,
      request?.start,
    ].join();
    if (!this.#followed.has(key)) this.#leads.push(lead);
    this.#followed.add(key);
  }

  #request(
    target: NonNullable<Trail["target"]>,
    request: Request,
    outer: Request | undefined,
  ): void {
    const bySdk = INVOKE.test(request.callee) &&
      !/authorization/i.test(textOf(request));
    this.#end(target, {
      ...presentedIn(request, outer, this.#definitions),
      bySdk,
    });
  }

  #end(
    target: NonNullable<Trail["target"]>,
    end: Presented & { bySdk?: boolean } | undefined,
  ): void {
    this.#ends.set(target, [
      ...this.#ends.get(target) ?? [],
      ...end ? [end] : [],
    ]);
  }
}

/** The call of which a word is the callee, or a part of it. Tidying an address is no such call. */
function callOf({ file, start, end }: Excerpt): CallSite | undefined {
  const next =
    /^\s*[?!]*(?:\.\s*(?!replace|trim|toString|href|search|append)\w+\s*)?(?:<[^()]*>)?\(/
      .exec(file.text.slice(end, end + 500));
  return next
    ? around(file.calls, start).find((call) => call.end > end + next[0].length)
    : undefined;
}

/** The arguments that may name a function. A body may hold a function's name by chance. */
function nameArguments(
  { file, args }: Request,
  { name, index }: Pick<Parameter, "name" | "index">,
): Excerpt[] {
  const all = args.map((arg) => ({ ...arg, file }));
  const given =
    all.find((arg) =>
      new RegExp(`^\\s*${name.replaceAll("$", "\\$")}\\w*\\s*[=:]`).test(
        textOf(arg),
      )
    ) ?? all[index];
  const property = file.byName.get(name)?.find((one) =>
    given && one.kind === "property" && holds(given, one.start)
  );
  return property ? [{ ...property, file }] : given ? [given] : [];
}

/** What follows a word in the same string or sum. */
function restOfAddress({ file, end }: Excerpt): Excerpt {
  const after = file.text.slice(end, end + 200).replace(
    /^[?!]?\.(replace|trim\w*)\(.*?\)/,
    (tidying) => " ".repeat(tidying.length),
  );
  const [rest] = /^(?:[^,;\n]|\n(?=\s*\+))*/.exec(after) ?? [""];
  return { file, start: end + rest.search(/\S|$/), end: end + rest.length };
}
