import { objectWith, valuesInTurn } from "../../source/flow/examples.ts";
import { hasPhrase, isCredential, soundsLike } from "../words.ts";
import type { SourceHints } from "./source_hints.ts";
import { EMAIL, ID, LINK, namedValues } from "./values.ts";

type Row = Record<string, unknown>;

/** Every id in a made-up row. */
export const STORED_ID = ID.replaceAll("1", "2");

const MAX = { variants: 8, columns: 400 };
const STORED = {
  [EMAIL]: "owner@example.com",
  [LINK]: "https://stored.invalid/file.png",
};

const rows = new WeakMap<SourceHints, Row[]>();

/**
 * A row, or another service's answer, with every property that the source may read. Each variant
 * gives every property that is compared its next value. The row is somebody else's and grants
 * nothing, so that a function which checks a row before it goes on still refuses.
 */
export function madeUpRow(hints: SourceHints, variant = 0): Row {
  const made = rows.get(hints) ?? [];
  rows.set(hints, made);
  return made[variant] ??= objectWith(columnsOf(hints), hints.flow, {
    isKept: (name) => !soundsLike("mishap", name),
    mayNest: (name) =>
      !soundsLike("privilege", name) &&
      typeof (namedValues(name)[0] ?? {}) === "object",
    valueOf(name): unknown {
      const options = optionsFor(name, hints);
      return options[variant % options.length];
    },
  });
}

/** How many variants differ. It is 1 if the source compares nothing. */
export function variantCount(hints: SourceHints): number {
  const counts = columnsOf(hints).map((name) => optionsFor(name, hints).length);
  return Math.min(MAX.variants, Math.max(...counts));
}

function columnsOf({ properties }: SourceHints): string[] {
  return ["id", ...properties.slice(0, MAX.columns)];
}

function optionsFor(name: string, { flow }: SourceHints): unknown[] {
  if (isCredential(name) || hasPhrase(name, "id|by|ref|reference$")) {
    return [STORED_ID];
  }
  const usage = flow.usageOf(name);
  const isFlag = soundsLike("flag", name) || usage.kinds.includes("boolean");
  if (soundsLike("privilege", name)) {
    return [
      hasPhrase(name, "role|roles|type")
        ? "made-up"
        : usage.kinds.includes("list")
        ? []
        : false,
    ];
  }
  const fallback = isFlag
    ? false
    : usage.kinds.includes("number")
    ? 1
    : "made-up";
  const [named = fallback] = namedValues(name);
  const plain = Reflect.get(STORED, String(named)) ?? named;
  return valuesInTurn(usage, plain).filter((value) =>
    value === plain || !soundsLike("privilege", String(value))
  );
}
