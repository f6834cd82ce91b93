import { maskKeys } from "../../lib/secrets.ts";
import { bypassesRls, describe, type Effect } from "../mocks/effects.ts";
import { judge } from "./judge.ts";
import type { Result } from "./every_caller.ts";
import { describeShape } from "../requests/shapes.ts";

const HOW: Record<string, string> = {
  "no key": "With no key",
  "wrong key": "With a wrong key",
  "forged JWT": "With a forged JWT",
  anon: "With the public key",
  publishable: "With the public key",
};
const MAX_NAMED = 3;

/** The worst of these calls, as a sentence. */
export function story(slug: string, results: readonly Result[]): string {
  const weight = (effect: Effect): number =>
    ({ write: 4, outside: 2, read: 1, note: 1, check: 0 })[effect.kind] *
    (bypassesRls(effect) ? 2 : 1);
  const score = ({ effects, shape }: Result): number =>
    Math.max(0, ...effects.map(weight)) - Number(shape.pretend) / 2;
  const { caller, shape, effects, answer } = results.reduce((worst, next) =>
    score(next) > score(worst) ? next : worst
  );
  const done = [
    ...new Set(
      effects.filter(weight).toSorted((a, b) => weight(b) - weight(a)).map(
        describe,
      ),
    ),
  ];
  const named = done.length > MAX_NAMED + 1
    ? [
      ...done.slice(0, MAX_NAMED),
      `does ${done.length - MAX_NAMED} more things`,
    ]
    : done;
  const what = named.length > 0
    ? new Intl.ListFormat("en").format(named)
    : `answers ${answer.status}`;
  const given = shape.pretend
    ? ", if the rows that it asks for exist and other services answer"
    : "";
  return maskKeys(
    `${HOW[caller]}, ${describeShape(slug, shape)} ${what}${given}.`,
  );
}

/** What one of these unclear calls got, as a sentence. */
export function doubt(slug: string, doubts: readonly Result[]): string {
  const { caller, shape, answer, effects } =
    doubts.find((one) =>
      judge(one) === "unclear" && one.shape.method === "POST"
    ) ?? doubts[0];
  const start = `${HOW[caller]}, ${describeShape(slug, shape)}`;
  if (answer.missing) {
    return maskKeys(
      `${start} needs ${answer.missing}, which could not be fetched.`,
    );
  }
  if (answer.timedOut) return `${start} does not answer.`;
  const said = maskKeys(answer.text).replace(/\s+/g, " ").slice(0, 140);
  const first = effects.length > 0 ? ` ${describe(effects[0])}, then` : "";
  return `${maskKeys(start + first)} ${
    answer.status ? `answers ${answer.status}` : "throws"
  }, which neither serves nor refuses${said ? `: ${said}` : "."}`;
}
