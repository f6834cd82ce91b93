import type { Literal, Sequel, Test } from "./facts.ts";
import type { Usage } from "./mod.ts";

/** A value that a test singles out. `undefined` is none at all. */
export interface Choice<Value = Literal> {
  readonly value: Value;
  readonly test: Test;
  /** What follows with this value, and with the others. */
  readonly sequel: Sequel;
  readonly otherwise: Sequel;
}

const ORDER: readonly Test["how"][] = [
  "equals",
  "listed",
  "bound",
  "part",
  "pattern",
  "default",
];

/** The values that are tested for, the most telling first. One that is tested twice comes twice. */
export function choicesIn({ uses }: Usage): Choice[] {
  return uses.flatMap(({ test, values }) => {
    const [sequel, otherwise] = test.sequels;
    return values.filter((value) => value !== "").flatMap((value): Choice[] => [
      { value, test, sequel, otherwise },
      ...typeof value === "boolean" && test.how === "equals"
        ? [{ value: !value, test, sequel: otherwise, otherwise: sequel }]
        : [],
    ]);
  }).sort((a, b) => ORDER.indexOf(a.test.how) - ORDER.indexOf(b.test.how));
}

/** Whether the code gets further with a value than without. */
export function isWanted({ sequel, otherwise }: Choice<unknown>): boolean {
  return sequel === "work" || sequel !== "error" && otherwise === "error";
}

/**
 * The values that each take the code another way than an error. Of those that a list merely
 * allows, one stands for all, unless `every` is set. `true` stands for any value that is there,
 * and `other` for one that is there and is compared with nothing.
 */
export function forksIn(
  usage: Usage,
  other: Literal,
  every: boolean,
): Choice<Literal | undefined>[] {
  const choices = choicesIn(usage).filter(({ sequel }) => sequel !== "error");
  const isDemanded = (how: Test["how"], { within }: Test): boolean =>
    usage.uses.some(({ test }) =>
      test.how === how && test.sequels[1] === "error" &&
      test.within.every((outer) => within.includes(outer))
    );
  const isCompared = (value: Literal): boolean =>
    choices.some((one) => one.test.how === "equals" && one.value === value);
  const spare = choices.find(({ test, value }) =>
    test.how === "listed" && !isCompared(value)
  );
  const compared = choices.filter(({ test, value, sequel, otherwise }) =>
    test.how === "equals" ||
    every && typeof value === "string" &&
      (test.how === "listed" || test.how === "part") ||
    sequel === "work" && otherwise !== "error" &&
      choices.find((one) => one.test === test)?.value === value
  );
  const rest = usage.uses.flatMap(
    ({ test, values }): Choice<Literal | undefined>[] => {
      const [passes, fails] = test.sequels;
      const choice = (
        value: Literal | undefined,
      ): Choice<Literal | undefined>[] => [
        { value, test, sequel: "work", otherwise: "unknown" },
      ];
      const isRequired = isDemanded("present", test);
      if (test.how === "present") {
        return [
          ...passes === "work" ? choice(true) : [],
          ...fails === "work" && !isRequired ? choice(undefined) : [],
        ];
      }
      if (
        test.how !== "equals" || fails !== "work" ||
        typeof values[0] !== "string"
      ) return [];
      return spare
        ? choice(spare.value)
        : isDemanded("listed", test)
        ? []
        : choice(isRequired ? other : undefined);
    },
  );
  return [...compared, ...rest];
}
