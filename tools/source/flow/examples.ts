import { choicesIn, isWanted } from "./choices.ts";
import type { Flow, Literal, Test, Usage } from "./mod.ts";

/** What is guessed of a value apart from the code: by its name, and for each type. */
export interface Guesses {
  readonly byName: readonly unknown[];
  /** With the narrower types first. */
  readonly byKind: Readonly<Record<string, unknown>>;
  readonly isPlural: boolean;
}

/** How to fill an object. */
export interface Filling {
  /** Whether a property is there at all, and whether it may be an object. */
  isKept(name: string): boolean;
  mayNest(name: string): boolean;
  valueOf(name: string): unknown;
}

const MAX = { nested: 2_000, depth: 5 };

/** Values that the code would take, the likeliest first. */
export function likelyValues(
  usage: Usage,
  { byName, byKind, isPlural }: Guesses,
): unknown[] {
  const { kinds, members } = usage;
  const choices = choicesIn(usage).filter(({ sequel }) => sequel !== "error");
  const from = (
    how: Test["how"],
    among = choices.filter(isWanted),
  ): Literal[] =>
    among.filter(({ test }) => test.how === how).map(({ value }) => value);
  const guesses = [...byName, ...from("pattern"), ...from("default", choices)];
  // Between a least and a most, the middle one of the limits is within all.
  const limits = from("bound").map(Number).sort((a, b) => a - b);
  const single = [
    ...[...from("equals", choices), ...from("listed", choices)].slice(0, 3),
    // A least value alone, as in `amount > 0`, may be so small that it rounds to nothing.
    ...limits.length === 1 && limits[0] <= 1
      ? byName.filter((one) => typeof one === "number")
      : [],
    ...limits.slice(limits.length >> 1),
    ...Object.entries(byKind).filter(([kind]) => kinds.includes(kind)).flatMap((
      [kind, value],
    ) => [
      ...guesses.filter((one) => kind === `${typeof one}`),
      value,
    ]),
    ...byName,
    ...members.length > 0 || kinds.includes("object") ? [{}] : [],
    ...guesses,
    ...from("part").map((part) =>
      /^[@.]/.test(String(part)) ? `caller${part}` : `${part}123`
    ),
  ];
  const item = members.length > 0 ? {} : single[0] ?? {};
  const lists = kinds.includes("list")
    ? [...byName.filter(Array.isArray), [item].flat()]
    : [];
  return isPlural || members.length > 0
    ? [...lists, ...single]
    : [...single, ...lists];
}

/** The values that take the code each of its ways past an error, those that it wants first. */
export function valuesInTurn(usage: Usage, plain: unknown): unknown[] {
  const choices = choicesIn(usage).filter(({ test, sequel }) =>
    test.how !== "default" && sequel !== "error"
  );
  const opposite = usage.uses.some((
    { test: { how, sequels: [passes, fails] } },
  ) =>
    how === "present" &&
    (plain
      ? passes === "error" || fails === "work"
      : passes === "work" || fails === "error")
  );
  return [
    ...new Set([
      ...choices.filter(isWanted).map(({ value }) => value),
      plain,
      ...choices.filter(({ test }) => test.how !== "listed").map(({ value }) =>
        value
      ),
      ...opposite ? [plain ? null : true] : [],
    ]),
  ];
}

/** An object with these properties, and below each those that the code reads from it. */
export function objectWith(
  names: readonly string[],
  flow: Flow,
  filling: Filling,
): Record<string, unknown> {
  /** `room` is how many properties may be nested below, which the objects inside share. */
  function fill(
    names: readonly string[],
    above: string[],
    room: number,
  ): Record<string, unknown> {
    const kept = names.filter((name) =>
      filling.isKept(name) && !above.includes(name)
    );
    const nested = kept.filter((name) => {
      const { members, kinds } = flow.usageOf(name);
      // One name may be a text here and an object there, as `message` often is.
      return members.length > 0 && above.length < MAX.depth &&
        filling.mayNest(name) &&
        (above.length > 0 && members.length > 1 || !kinds.includes("string"));
    });
    const share = Math.floor(room / nested.length);
    return Object.fromEntries(kept.map((name) => {
      const { members, kinds } = flow.usageOf(name);
      const value = nested.includes(name)
        ? fill(
          members.slice(0, share),
          [...above, name],
          Math.max(0, share - members.length),
        )
        : filling.valueOf(name);
      const isList = kinds.includes("list") &&
        (nested.includes(name) || name.endsWith("s"));
      return [name, isList ? [value].flat() : value];
    }));
  }
  return fill(names, [], MAX.nested);
}
