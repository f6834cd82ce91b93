import { type Field, matches, optional, type Test } from "../lib/shapes.ts";

const MAX_SCOPES = 100;

/** Postgres stores neither NUL nor half of a surrogate pair. */
const isLabel: Test = matches(/^(?=\s*\S)[^\0\p{Surrogate}]{1,200}$/u);

/** What an owner may call a key. */
export const NAME: Field = [isLabel, "text of 1 to 200 characters"];

/** What a key may be given, and a rule may ask for. */
export const SCOPES: Field = [
  optional((value) =>
    Array.isArray(value) && value.length <= MAX_SCOPES &&
    Array.from(value).every(isLabel)
  ),
  `a list of at most ${MAX_SCOPES} texts of 1 to 200 characters`,
];
