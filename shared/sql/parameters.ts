import type { Built } from "./driver.ts";

/**
 * Postgres works out the type of such a value from the statement, as it does
 * for a literal.
 */
const UNKNOWN = 705;
const BYTEA = 17;

/**
 * Gives the values types, so that a statement takes one round trip. For a value
 * with none the driver asks Postgres first, and with unnamed statements it asks
 * every time. That is left to happen only where the value could be written two
 * ways: a list, say, which may be meant as an array or as JSON.
 */
export function typeParameters({ text, values, oids }: Built): void {
  let arrays: Set<number> | undefined;
  values.forEach((value, at) => {
    if (oids[at]) return;
    if (value instanceof Uint8Array) oids[at] = BYTEA;
    else if (
      Array.isArray(value)
        ? value.every(hasOneSpelling) && (arrays ??= arraysIn(text)).has(at + 1)
        : hasOneSpelling(value)
    ) oids[at] = UNKNOWN;
  });
}

function hasOneSpelling(value: unknown): boolean {
  return typeof value !== "object" || value === null ||
    value instanceof Date || Object.getPrototypeOf(value) === Object.prototype;
}

/**
 * The parameters that are plainly arrays: `any($1)`, `all($1)` and
 * `$1::text[]`. JSON spells its items otherwise.
 */
function arraysIn(text: string): Set<number> {
  const found = text.matchAll(
    /\b(?:any|all)\s*\(\s*\$(\d+)\s*\)|\$(\d+)\s*::\s*(?!json)[\w.]+\s*\[/gi,
  );
  return new Set(Array.from(found, ([, bare, cast]) => Number(bare ?? cast)));
}
