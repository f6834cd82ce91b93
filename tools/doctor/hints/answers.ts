import { choicesIn, isWanted } from "../../source/flow/choices.ts";
import { hasPhrase, isCredential, soundsLike } from "../words.ts";
import type { SourceHints } from "./source_hints.ts";
import { EMAIL, ID, LINK, namedValues } from "./values.ts";

type Row = Record<string, unknown>;

const MAX = { variants: 8, columns: 400, nested: 2_000, depth: 5 };
const STORED = new Map<unknown, string>([[EMAIL, "owner@example.com"], [
  LINK,
  "https://stored.invalid/file.png",
]]);

const rows = new WeakMap<SourceHints, Row[]>();

/**
 * A row, or another service's answer, with every property that the source may read. Each variant
 * gives every property that is compared its next value. The row is somebody else's and grants
 * nothing, so that a function which checks a row before it goes on still refuses.
 */
export function madeUpRow(hints: SourceHints, variant = 0): Row {
  const made = rows.get(hints) ?? [];
  rows.set(hints, made);
  return made[variant] ??= objectOf(
    columnsOf(hints),
    hints,
    variant,
    [],
    MAX.nested,
  );
}

/** How many variants differ. It is 1 if the source compares nothing. */
export function variantCount(hints: SourceHints): number {
  return Math.min(
    MAX.variants,
    Math.max(...columnsOf(hints).map((name) => optionsFor(name, hints).length)),
  );
}

function columnsOf({ properties }: SourceHints): string[] {
  return ["id", ...properties.slice(0, MAX.columns)];
}

/** `room` is how many properties may be nested below, which the objects inside share. */
function objectOf(
  names: readonly string[],
  hints: SourceHints,
  variant: number,
  above: string[],
  room: number,
): Row {
  const { flow } = hints;
  const kept = names.filter((name) =>
    !soundsLike("mishap", name) && !above.includes(name)
  );
  const nested = kept.filter((name) => {
    const { members, kinds } = flow.usageOf(name);
    return members.length > 0 && above.length < MAX.depth &&
      !soundsLike("privilege", name) &&
      (!kinds.includes("string") &&
          typeof (namedValues(name)[0] ?? {}) === "object" ||
        above.length > 0 && members.length > 1);
  });
  return Object.fromEntries(kept.map((name) => {
    const { members, kinds } = flow.usageOf(name);
    const options = optionsFor(name, hints);
    const share = Math.floor(room / nested.length);
    const value = nested.includes(name)
      ? objectOf(
        members.slice(0, share),
        hints,
        variant,
        [...above, name],
        Math.max(0, share - members.length),
      )
      : options[variant % options.length];
    const isList = kinds.includes("list") &&
      (nested.includes(name) || name.endsWith("s"));
    return [name, isList ? [value].flat() : value];
  }));
}

function optionsFor(name: string, { flow }: SourceHints): unknown[] {
  if (isCredential(name) || hasPhrase(name, "id|by$")) {
    return [ID.replaceAll("1", "2")];
  }
  const usage = flow.usageOf(name);
  const isFlag = soundsLike("flag", name) || usage.kinds.includes("boolean");
  const choices = choicesIn(usage).filter(({ test }) => test.how !== "default");
  if (soundsLike("privilege", name)) {
    return [
      isFlag || choices.length === 0 && !hasPhrase(name, "role|roles")
        ? false
        : "made-up",
    ];
  }
  const [
    named = isFlag ? false : usage.kinds.includes("number") ? 1 : "made-up",
  ] = namedValues(name);
  const allowed = choices.filter(({ value, sequel }) =>
    sequel !== "error" && !soundsLike("privilege", String(value))
  );
  const forks = usage.uses.flatMap((
    { test: { how, sequels: [passes, fails] } },
  ) =>
    how !== "present" ? [] : [
      ...!named && (passes === "work" || fails === "error") ? [true] : [],
      ...named && (passes === "error" || fails === "work") ? [null] : [],
    ]
  );
  return [
    ...new Set([
      ...allowed.filter(isWanted).map(({ value }) => value),
      STORED.get(named) ?? named,
      ...allowed.filter(({ test }) => test.how !== "listed").map(({ value }) =>
        value
      ),
      ...forks,
    ]),
  ];
}
