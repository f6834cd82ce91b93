import { base64url } from "npm:jose@6.3.1";
import { unverifiedClaims } from "../../../shared/lib/values.ts";
import {
  EMAIL,
  guessedNumber,
  HEADER_ID,
  TEXT,
  TOMORROW,
} from "../hints/values.ts";
import { replaced, type Shape } from "../requests/shapes.ts";
import { hasPhrase } from "../words.ts";

/** A place in a request where the caller can name something: a field, a parameter, a header or a part of the path. */
export interface Slot {
  readonly key: string;
  /** As a person would call it. */
  readonly name: string;
  readonly value: string;
  /** Whether the value sends the function one of several ways. */
  readonly chosen: boolean;
  readonly isList?: boolean;
  /** `undefined` leaves it out. */
  set(shape: Shape, value: unknown): Shape;
}

const FORGED = base64url.encode(
  JSON.stringify({ alg: "RS256", kid: "forged" }),
);
const GUESSED_ID = /^([15])\1{7}-[\da-f-]{27}$/;

/** The slots of a request. A part of its path is one if it holds an id, or its key is in `named`. */
export function slotsOf(
  shape: Shape,
  named: ReadonlyMap<string, unknown>,
): Slot[] {
  const inPath = shape.path.split("/").flatMap((part, at): Slot[] =>
    isGuessedId(part) || named.has(`/${at}`)
      ? [{
        key: `/${at}`,
        name: "a part of the path",
        value: decodeURIComponent(part),
        chosen: false,
        set: (shape, value = part) => ({
          ...shape,
          path: shape.path.split("/").with(
            at,
            encodeURIComponent(String(value)),
          ).join("/"),
        }),
      }]
      : []
  );
  return inPath.concat(shape.inputs.flatMap((input, at): Slot[] => {
    const [value] = [input.value].flat();
    if (value === undefined || typeof value === "object") return [];
    const claimed = String(value).startsWith(FORGED)
      ? unverifiedClaims(String(value))?.sub
      : undefined;
    return [{
      key: `${input.place} ${input.path}`,
      name: claimed
        ? `the sub of a forged ${input.name}`
        : input.path.join("."),
      value: claimed ?? String(value),
      chosen: Boolean(input.chosen),
      isList: Array.isArray(input.value),
      set(shape, wanted): Shape {
        if (claimed && wanted !== undefined) {
          return replaced(shape, shape.inputs[at], {
            value: forgedToken(String(wanted)),
          });
        }
        // An id goes in the form in which the function took the made-up one.
        const sent = [wanted].flat().map((one) =>
          typeof one === "number" && typeof value === "string" &&
            /^\d+$/.test(value)
            ? String(one)
            : one
        );
        return replaced(shape, shape.inputs[at], {
          value: Array.isArray(input.value) && wanted !== undefined
            ? sent
            : sent[0],
        });
      },
    }];
  }));
}

/** A token that nobody signed, for a header of the function's own. As a slot, it is the user whom it names. */
export function forgedToken(sub: string): string {
  return `${FORGED}.${base64url.encode(JSON.stringify({ sub, exp: 4e9 }))}.${
    base64url.encode("forged")
  }`;
}

/** Whether a value is an id that the doctor made up. */
export function isGuessedId(value: string): boolean {
  return GUESSED_ID.test(value) || value === HEADER_ID ||
    /^700\d\d$/.test(value);
}

/** Whether a value is an address that the doctor made up. */
export function isGuessedAddress(value: string): boolean {
  return value.startsWith("caller") &&
    value.endsWith(EMAIL.slice(EMAIL.indexOf("@")));
}

/** The shape with no made-up value twice, so that each can be told apart where it lands. */
export function withDistinctValues(
  shape: Shape,
  named: ReadonlyMap<string, unknown>,
): Shape {
  return slotsOf(shape, named).reduce((shape, slot, at) => {
    const mark = String(at).padStart(3, "0");
    const { value, key, name, chosen } = slot;
    if (named.has(key) || chosen) return shape;
    if (GUESSED_ID.test(value)) {
      return slot.set(shape, value.slice(0, -3) + mark);
    }
    if (value === EMAIL) return slot.set(shape, value.replace("@", `${mark}@`));
    // What ends must do so after it starts.
    if (
      value.length > 9 && TOMORROW.startsWith(value) &&
      hasPhrase(name, "end|ends|until|to|checkout, check out")
    ) {
      return slot.set(
        shape,
        new Date(
          Date.parse(TOMORROW) + 3_600_000 * (value.length > 10 ? 1 : 24),
        ).toISOString().slice(0, value.length),
      );
    }
    if (value === "1" && hasPhrase(name, "id|ids$")) {
      return slot.set(shape, guessedNumber(at));
    }
    return value === TEXT
      ? slot.set(shape, TEXT.replace("the", String.fromCharCode(97 + at % 26)))
      : shape;
  }, shape);
}
