import { isCredential, wordsOf } from "../words.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { gist, judge, type Trial } from "./judge.ts";
import { type Input, replaced, type Shape } from "../requests/shapes.ts";
import {
  ID,
  lastResorts,
  valuesFor,
  valuesOfferedIn,
} from "../hints/values.ts";

/** A new error of this kind is a step back. */
const WRONG_TYPE = /is not a function|is not iterable|\[object Object\]/;

/**
 * Changes one value of a request at a time, until the function stops complaining of it.
 * `heard` holds the errors that led here. `guess` gives nothing once there have been too many.
 */
export async function repaired(
  stuck: Trial,
  heard: ReadonlySet<string>,
  hints: SourceHints,
  guess: (shape: Shape) => Promise<Trial> | undefined,
): Promise<Shape | undefined> {
  const { shape, answer } = stuck;
  // The likeliest is what the error names, and then what the function read last.
  const suspects = shape.inputs.filter(({ chosen }) => !chosen).reverse().sort((
    a,
    b,
  ) =>
    Number(complainsOf(stuck, b)) - Number(complainsOf(stuck, a)) ||
    a.path.length - b.path.length
  );
  for (const input of suspects) {
    for (const value of valuesToTry(input, answer.text, hints)) {
      const trial = await guess(replaced(shape, input, { value }));
      if (!trial) return undefined;
      const verdict = judge(trial);
      const isNew = verdict !== "unrouted" && !heard.has(gist(trial.answer)) &&
        !WRONG_TYPE.test(trial.answer.text);
      const wasAtFault = !complainsOf(trial, input) &&
        (complainsOf(stuck, input) ||
          trial.answer.status === answer.status && value !== undefined);
      const asksMore = value !== undefined &&
        !WRONG_TYPE.test(trial.answer.text) &&
        trial.answer.asked.fields.length > answer.asked.fields.length;
      const doesMore = verdict === "worked" || verdict === "served" ||
        trial.effects.length > stuck.effects.length;
      if (doesMore || asksMore || isNew && wasAtFault) return trial.shape;
    }
  }
}

/** Whether a function's error speaks of this input. */
export function complainsOf({ answer }: Trial, { name }: Input): boolean {
  return ` ${wordsOf(`${answer.text} ${answer.complaints}`)} `.includes(
    ` ${wordsOf(name)} `,
  );
}

/** `undefined` leaves the input out, which is all that an optional one needs. */
function valuesToTry(
  { place, name }: Input,
  error: string,
  hints: SourceHints,
): unknown[] {
  if (place === "header") return [undefined, ID];
  return [
    undefined,
    ...valuesOfferedIn(error),
    ...valuesFor(name, hints),
    ...isCredential(name) ? [] : lastResorts(hints),
  ];
}
