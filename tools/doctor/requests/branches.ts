import { choicesIn, forksIn } from "../../source/flow/choices.ts";
import type { Test } from "../../source/flow/mod.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { isCredential, soundsLike } from "../words.ts";
import type { Input, Shape } from "./shapes.ts";

/** `pairs` is how many requests it may cost to try every detour with every action. */
const MAX = { actions: 40, detours: 16, pairs: 30, detoursAtOnce: 2 };

/** A header of any name may be compared with a secret that is written into the source. */
const SECRET = /^(?=.*\d).{12,}|.{24,}/;

/**
 * One shape for each way that the inputs just added may send the function. Inputs are changed one
 * at a time, along with those whose tests enclose theirs, so the number grows with the source's.
 */
export function branchesOf(
  shape: Shape,
  added: readonly Input[],
  { flow }: SourceHints,
): Shape[] {
  const taken = shape.inputs.filter(({ detour }) => detour).length;
  const forks = added.flatMap((input) => {
    const picks = soundsLike("dispatcher", input.name);
    return forksIn(flow.usageOf(input.name), "other", picks).flatMap(
      ({ value, test }) => {
        const isAction = picks && typeof value === "string" &&
          value !== "other";
        const isUseless = value === true && test.how === "present"
          ? input.value !== false
          : value !== undefined &&
            (isCredential(input.name) ||
              input.place === "header" && SECRET.test(String(value)));
        if (
          isUseless ||
          !isAction &&
            (value === input.value ||
              taken >= (value === undefined ? 1 : MAX.detoursAtOnce))
        ) return [];
        const changes = enclosing(test, input);
        const sent = Array.isArray(input.value) && value !== undefined
          ? [value]
          : value;
        changes?.set(input, { value: sent, chosen: true, detour: !isAction });
        return changes ? [{ isAction, changes }] : [];
      },
    );
  });

  /** The changes that lead to a test. Undefined if this shape has already gone another way. */
  function enclosing(
    { within }: Test,
    own: Input,
  ): Map<Input, Partial<Input>> | undefined {
    const changes = new Map<Input, Partial<Input>>();
    for (
      const input of shape.inputs.filter((one) =>
        one !== own && !isCredential(one.name)
      )
    ) {
      const values = choicesIn(flow.usageOf(input.name))
        .filter(({ test }) => test.how === "equals" && within.includes(test))
        .map(({ value }) => value);
      if (values.length === 0) continue;
      if (added.includes(input)) {
        changes.set(input, { value: values[0], chosen: true });
      } else if (
        input.chosen && !values.some((value) => value === input.value)
      ) return undefined;
    }
    return changes;
  }

  const changed = (...all: Map<Input, Partial<Input>>[]): Shape => ({
    ...shape,
    inputs: shape.inputs.map((input) =>
      Object.assign({}, input, ...all.map((changes) => changes.get(input)))
    ),
  });
  const actions = forks.filter(({ isAction }) => isAction).map(({ changes }) =>
    changes
  );
  const detours = forks.filter(({ isAction }) => !isAction).map(({ changes }) =>
    changes
  );
  const lines = actions.length > 0 ? actions : [new Map()];
  const main = distinct(lines.map((line) => changed(line)));
  const crossed = main.length * detours.length > MAX.pairs
    ? lines.slice(0, 1)
    : lines;
  return distinct([
    ...main.slice(0, MAX.actions),
    ...distinct(
      crossed.flatMap((line) => detours.map((detour) => changed(line, detour))),
    )
      .slice(0, crossed.length > 1 ? MAX.pairs : MAX.detours),
  ]);
}

function distinct(shapes: readonly Shape[]): Shape[] {
  const groups = Map.groupBy(
    shapes,
    ({ inputs }) => JSON.stringify(inputs.map(({ value }) => value)),
  );
  return [...groups.values()].map(([first]) => first);
}
