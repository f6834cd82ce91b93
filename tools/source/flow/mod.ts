// Follows values through a program by their names. It runs nothing, so all that it says is a guess.
import type { Facts, Key, Literal, Step, Term, Test } from "./facts.ts";

export {
  type Call,
  Facts,
  type Key,
  type Literal,
  type Test,
} from "./facts.ts";
export { readSource, type Source } from "./read.ts";

/** A test, with its constants and types looked up. */
export interface Use {
  readonly test: Test;
  readonly values: readonly Literal[];
  readonly kinds: readonly string[];
}

/** What a program does with one value. */
export interface Usage {
  readonly uses: readonly Use[];
  /** The properties that it reads from the value, or from its items. */
  readonly members: readonly string[];
  /** Such as `string`, `list` or `email`. */
  readonly kinds: readonly string[];
}

/** The steps that leave a value whole. */
const WHOLE: readonly Step["by"][] = ["copy", "argument", "return"];

/** The facts of some files, joined. */
export class Flow {
  readonly files: readonly Facts[];
  readonly #steps: Map<Key, Step[]>;
  readonly #tests: Map<Key, Test[]>;
  readonly #members: Map<Key, string[]>;
  readonly #constants: Map<Key, Term[]>;
  readonly #usages = new Map<string, Usage>();

  #allUses: Use[] | undefined;

  constructor(files: readonly Facts[]) {
    this.files = files;
    this.#steps = byKey(files.flatMap(({ steps }) => steps));
    this.#tests = byKey(files.flatMap(({ tests }) => tests));
    this.#members = byKey(files.flatMap(({ members }) => members));
    this.#constants = byKey(files.flatMap(({ constants }) => constants));
  }

  /** What is done with the property, parameter, header or variable of this name. */
  usageOf(name: string): Usage {
    const known = this.#usages.get(name);
    if (known) return known;
    const whole = [...this.reach([`.${name}`])];
    const usage = {
      uses: this.usesAt(this.reach([`.${name}`], ["property"])),
      kinds: this.usesAt(whole).flatMap(({ kinds }) => kinds),
      members: [
        ...new Set(whole.flatMap((key) => this.#members.get(key) ?? [])),
      ],
    };
    this.#usages.set(name, usage);
    return usage;
  }

  /** The keys of the variables and reads, such as `userId` and `user.id`, whose names are wanted. */
  keysNamed(isWanted: (name: string) => boolean): Key[] {
    return this.files.flatMap(({ reads }) =>
      reads.flatMap(([name, key]) => isWanted(name) ? [key] : [])
    );
  }

  /** Every test in the program. */
  allUses(): Use[] {
    return this.#allUses ??= this.usesAt(this.#tests.keys());
  }

  /** The tests of what these keys hold, in the order of their text. */
  usesAt(keys: Iterable<Key>): Use[] {
    return [...new Set([...keys].flatMap((key) => this.#tests.get(key) ?? []))]
      .sort((a, b) => a.order - b.order)
      .map((test) => {
        const terms = this.#lookUp(test.terms, new Set());
        return {
          test,
          values: terms.filter((term) => typeof term !== "object"),
          kinds: terms.flatMap((term) =>
            typeof term === "object" ? term.kind : []
          ),
        };
      });
  }

  /** The values that some terms stand for. */
  valuesOf(terms: readonly Term[]): Literal[] {
    return this.#lookUp(terms, new Set()).filter((term) =>
      typeof term !== "object"
    );
  }

  /** Whether what one method gives is ever passed to another. */
  feeds(from: string, to: string): boolean {
    const reached = this.reach(this.#resultsOf([from]));
    return this.files.some(({ calls }) =>
      calls.some(({ name, args }) =>
        name === to && args[0].keys.some((key) => reached.has(key))
      )
    );
  }

  /** The names that are read from a property or a method's result, as in `query.id` and `query("id")`. */
  namesReadFrom(...names: string[]): string[] {
    const reached = this.reach([
      ...this.#resultsOf(names),
      ...names.map((name) => `.${name}`),
    ]);
    return [
      ...[...reached].flatMap((key) => this.#members.get(key) ?? []),
      ...this.files.flatMap(({ calls }) => calls).filter(({ name }) =>
        names.includes(name)
      )
        .flatMap(({ args }) =>
          this.valuesOf(args[0].terms).map(String).filter((text) =>
            /^\w+$/.test(text)
          )
        ),
    ];
  }

  #resultsOf(methods: string[]): Key[] {
    return methods.flatMap((name) => this.#steps.get(`.${name}()`) ?? []).map((
      { to },
    ) => to);
  }

  /** Every key to which a value is copied, passed or returned, or comes by the steps in `also`. */
  reach(from: Iterable<Key>, also: readonly Step["by"][] = []): Set<Key> {
    const inCallee = new Map<Key, Set<Key>>();
    const follow = (keys: Set<Key>, mayReturn: boolean): Set<Key> => {
      const below = new Set<Key>();
      for (const key of keys) {
        for (const step of this.#steps.get(key) ?? []) {
          if (!WHOLE.includes(step.by) && !also.includes(step.by)) continue;
          if (step.by !== "argument") {
            // A helper's result goes back to the call that gave it the value, and to no other.
            if (mayReturn || step.by !== "return") keys.add(step.to);
            continue;
          }
          if (!inCallee.has(step.to)) {
            inCallee.set(step.to, new Set());
            inCallee.set(step.to, follow(new Set([step.to]), false));
          }
          const inner = inCallee.get(step.to) ?? below;
          inner.forEach((one) => below.add(one));
          if (inner.has(step.result[0])) keys.add(step.result[1]);
        }
      }
      return keys.union(below);
    };
    return follow(new Set(from), true);
  }

  #lookUp(
    terms: readonly Term[],
    seen: Set<Key>,
  ): (Literal | { kind: string })[] {
    return terms.flatMap((term) => {
      if (typeof term !== "object" || "kind" in term) return [term];
      if (seen.has(term.of)) return [];
      return this.#lookUp(this.#constants.get(term.of) ?? [], seen.add(term.of))
        .map((one) => typeof one === "number" ? one + (term.plus ?? 0) : one);
    });
  }
}

function byKey<Value>(pairs: readonly [Key, Value][]): Map<Key, Value[]> {
  const map = new Map<Key, Value[]>();
  for (const [key, value] of pairs) {
    const values = map.get(key);
    if (values) values.push(value);
    else map.set(key, [value]);
  }
  return map;
}
