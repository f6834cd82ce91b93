// Checks of options at set-up. They throw, since a typo must not switch a check
// off.
import { isRecord } from "./values.ts";

/** Whether a value will do. */
export type Test = (value: unknown) => boolean;
/** An option's test, and the words for what passes it. */
export type Field = [test: Test, expected: string];
/** Every option of `T`. */
export type Shape<T> = Record<keyof T, Field>;

export const isText: Test = (value) =>
  typeof value === "string" && value.trim() !== "";
export const isFunction: Test = (value) => typeof value === "function";
export const isWhole = (least: number, most: number): Test => (value) =>
  Number.isInteger(value) && Number(value) >= least && Number(value) <= most;
export const is = (...choices: unknown[]): Test => (value) =>
  choices.includes(value);
export const matches = (pattern: RegExp): Test => (value) =>
  typeof value === "string" && pattern.test(value);
export const either = (...tests: Test[]): Test => (value) =>
  tests.some((test) => test(value));
export const optional = (...tests: Test[]): Test =>
  either(is(undefined), ...tests);
export const listOf = (test: Test): Test => (value) =>
  Array.isArray(value) && value.length > 0 && Array.from(value).every(test);

export const FLAG: Field = [optional(is(true, false)), "true or false"];
export const SECTION: Field = [optional(isRecord), "an object"];

/**
 * Throws unless `value` has only the options of `shape`, and each passes its
 * test.
 */
export function checkShape(
  path: string,
  value: unknown,
  shape: Record<string, Field>,
): void {
  if (!isRecord(value)) fail(`${path} must be an object`);
  for (const name of Object.keys(value)) {
    if (!Object.hasOwn(shape, name)) {
      fail(
        `${path}.${name} is not an option (${Object.keys(shape).join(", ")})`,
      );
    }
  }
  for (const [name, [test, expected]] of Object.entries(shape)) {
    if (!test(value[name])) fail(`${path}.${name} must be ${expected}`);
  }
}

/** Stops the function from starting. */
export function fail(message: string): never {
  throw new TypeError(`Keygate: ${message}.`);
}
