import { isCredential, wordsOf } from "../words.ts";
import { writtenSecrets } from "../hints/shipped_secrets.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { gist, judge, type Trial } from "./judge.ts";
import { type Input, replaced, type Shape } from "../requests/shapes.ts";
import { ID, valuesFor } from "../hints/values.ts";

/** A new error of this kind is a step back. */
const WRONG_TYPE = /is not a function|is not iterable|\[object Object\]/;

/** What an error offers, as in "plan must be one of free, pro", "at least 20" and "e.g. 0801 2345". */
const OFFERED = [
  /(?:example|e\.g\.|like)\W{1,3}?(\+?\d[\d -]{6,}\d)/gi,
  /(?:one of|expected|must be|allowed|supported|valid \w+|options|values|e\.g\.)[^\w+]{1,6}([\w+][\w.@+/-]*)/gi,
  /(?:least|minimum|min|between|exactly|must be|>=)\W{1,3}(\d{1,4})\b/gi,
];

/** The value that last helped, by a function's field. Its other branches tend to want the same. */
const lessons = new WeakMap<SourceHints, Map<string, unknown[]>>();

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
  const learnt = lessons.get(hints) ?? new Map<string, unknown[]>();
  lessons.set(hints, learnt);
  // The likeliest is what the error names, and then what the function read last.
  const suspects = shape.inputs.filter(({ chosen, detour }) =>
    detour || !chosen
  ).reverse().sort((
    a,
    b,
  ) =>
    Number(complainsOf(stuck, b)) - Number(complainsOf(stuck, a)) ||
    a.path.length - b.path.length
  );
  for (const input of suspects) {
    for (
      const value of [
        ...learnt.get(input.name) ?? [],
        ...valuesToTry(input, answer.text, hints),
      ]
    ) {
      if (value === input.value) continue;
      const trial = await guess(
        replaced(shape, input, { value, chosen: false }),
      );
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
      if (doesMore || asksMore || isNew && wasAtFault) {
        learnt.set(input.name, [value]);
        return trial.shape;
      }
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
  { place, name, value }: Input,
  error: string,
  hints: SourceHints,
): unknown[] {
  if (place === "header") return [undefined, ID];
  const [examples, words, sizes] = OFFERED.map((
    pattern,
  ) => [
    ...new Set(
      [...error.replaceAll("\\", "").matchAll(pattern)].map(([, found]) =>
        found
      ),
    ),
  ]);
  const offered = [
    ...examples,
    ...words,
    ...sizes.map(Number).flatMap((size) => [size, "1".repeat(size)]),
  ];
  // An error that lists what it takes often has words that the source spells out.
  const said = new Set(error.split(/[\s,"'\\]+|\.(?!\w)/));
  const quoted = hints.strings.filter((one) =>
    one.length > 2 && one !== name && said.has(one)
  ).slice(0, 6);
  // The source may know the field by a name that could not be followed.
  const secrets = writtenSecrets(hints);
  const anyCompared = isCredential(name)
    ? []
    : hints.flow.allUses().flatMap(({ test, values }) =>
      values.filter((value) =>
        /^[a-z][a-z_.-]{1,19}$/.test(String(value)) && test.how !== "default" &&
        !secrets.includes(String(value))
      )
        .map((value) => test.how === "part" ? `${value}123` : value)
    );
  return [
    undefined,
    ...Array.isArray(value) ? quoted.map((one) => [one]) : quoted,
    ...offered.slice(0, 8),
    // A list may have to be of the length that the error names.
    ...Array.isArray(value)
      ? (error.match(/\b[2-9]\b|\b[1-9]\d\b/g) ?? []).slice(0, 1).map((size) =>
        Array.from({ length: Number(size) }, (_, at) => at + 1)
      )
      : [],
    ...valuesFor(name, hints),
    ...[...new Set(anyCompared)].slice(0, 16),
  ];
}
