import { EMAIL, HEADER_ID, TEXT } from "../hints/values.ts";
import { replaced, type Shape } from "../requests/shapes.ts";

/** A place in a request where the caller can name something: a field, a parameter, a header or a part of the path. */
export interface Slot {
  readonly key: string;
  /** As a person would call it. */
  readonly name: string;
  readonly value: string;
  /** Whether the value sends the function one of several ways. */
  readonly chosen: boolean;
  /** `undefined` leaves it out. */
  set(shape: Shape, value: unknown): Shape;
}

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
        name: "the id in the path",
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
    return [{
      key: `${input.place} ${input.path}`,
      name: input.path.join("."),
      value: String(value),
      chosen: Boolean(input.chosen),
      set: (shape, value) =>
        replaced(shape, shape.inputs[at], {
          value: Array.isArray(input.value) && value !== undefined
            ? [value].flat()
            : value,
        }),
    }];
  }));
}

/** Whether a value is an id that the doctor made up. */
export function isGuessedId(value: string): boolean {
  return GUESSED_ID.test(value) || value === HEADER_ID;
}

/** Whether a value is an address that the doctor made up. */
export function isGuessedAddress(value: string): boolean {
  return value.startsWith("caller") &&
    value.endsWith(EMAIL.slice(EMAIL.indexOf("@")));
}

/** The shape with no made-up value twice, so that each can be told apart where it lands. */
export function withDistinctValues(shape: Shape): Shape {
  return slotsOf(shape, new Map()).reduce((shape, slot, at) => {
    const mark = String(at).padStart(3, "0");
    const { value } = slot;
    return GUESSED_ID.test(value)
      ? slot.set(shape, value.slice(0, -3) + mark)
      : value === EMAIL
      ? slot.set(shape, value.replace("@", `${mark}@`))
      : value === TEXT
      ? slot.set(
        shape,
        `${String.fromCharCode(65 + at % 26)}${value.slice(1)}`.replace(
          "the",
          "a",
        ),
      )
      : shape;
  }, shape);
}
