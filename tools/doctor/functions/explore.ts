import { SECRET_NAME } from "../sandbox/variables.ts";
import { keyAndBearer } from "../strangers.ts";
import { bypassesRls, isCredential, wordsOf } from "../world/effects.ts";
import { type Cast, isAnybody } from "./callers.ts";
import type { Clues } from "./clues.ts";
import { gist, judge, keygateCode, type Trial, type Verdict } from "./judge.ts";
import { routesOf } from "./routes.ts";
import {
  filled,
  type Input,
  knowing,
  plainShape,
  replaced,
  type Shape,
} from "./shapes.ts";
import { ID, valuesFor, valuesOfferedIn } from "./values.ts";

/** Makes one call. */
export type Send = (
  shape: Shape,
  credentials: Record<string, string>,
) => Promise<Trial>;

/** A call by one kind of caller, and what it shows. */
export interface Result extends Trial {
  readonly caller: string;
  readonly credentials: Record<string, string>;
  verdict: Verdict;
  /** Whether Keygate's guard stands in front of this request. */
  readonly guarded: boolean;
  /** Whether a better request was made from this one, so that an unclear answer to it says nothing. */
  superseded?: boolean;
}

/** Limits are counts and not times, so that a slow machine gives the same report. */
const MAX_CALLS = 4_000;
const MAX_STEPS = 25;
const MAX_GUESSES = 400;
const MAX_TIME_OUTS = 3;

/**
 * Calls each route as each caller, and follows each answer with a request that may get further.
 * It adds to `results` as it goes, so that a crash loses none. Returns whether it tried all.
 */
export async function explore(
  slug: string,
  clues: Clues,
  { callers }: Cast,
  send: Send,
  results: Result[],
): Promise<boolean> {
  const admitted = new Set<string>();
  const spent = { calls: 0, guesses: 0, timeOuts: 0 };
  const hasBudget = (): boolean =>
    spent.calls < MAX_CALLS && spent.timeOuts < MAX_TIME_OUTS;

  async function call(
    shape: Shape,
    credentials: Record<string, string>,
  ): Promise<Trial> {
    const trial = await send(shape, credentials);
    spent.calls++;
    if (trial.answer.timedOut) spent.timeOuts++;
    return trial;
  }

  /** Sends one shape as everybody. Where the function looks at no credential, one call stands for all. */
  async function tryShape(shape: Shape): Promise<Result[]> {
    const first = await call(shape, callers.anon[0]);
    // A guess at a route was wrong.
    if (
      shape.path !== "" && first.answer.status === 404 &&
      judge(first) === "unrouted" && !first.answer.asked.body
    ) return [];
    const trials: Omit<Result, "verdict" | "guarded">[] = [];
    const tryAs = async (
      wanted: (caller: string) => boolean,
    ): Promise<void> => {
      for (const [caller, attempts] of Object.entries(callers)) {
        for (const credentials of wanted(caller) ? attempts : []) {
          const same = caller === "anon" || !first.answer.readCredentials;
          trials.push({
            ...same ? first : await call(shape, credentials),
            caller,
            credentials,
          });
        }
      }
    };
    await tryAs(isAnybody);
    const guarded = trials.some(({ caller, answer }) =>
      caller === "wrong key" && keygateCode(answer)
    );
    const inDoubt = !guarded &&
      trials.some((trial) =>
        ["unclear", "served"].includes(judge(trial)) ||
        trial.answer.status >= 400 && judge(trial) === "worked"
      );
    await tryAs((caller) =>
      !isAnybody(caller) && (inDoubt || !admitted.has(caller))
    );

    const insiders: Trial[] = trials.filter(({ caller }) => !isAnybody(caller));
    if (
      inDoubt &&
      (first.answer.readCredentials ||
        shape.inputs.some(({ name }) => isCredential(name)))
    ) {
      const secrets = Object.entries(first.answer.madeUp).filter(([name]) =>
        SECRET_NAME.test(name)
      );
      for (
        const [, secret] of secrets.filter(([, value]) =>
          /^[\w-]+$/.test(value)
        ).slice(0, 4)
      ) {
        insiders.push(await call(knowing(shape, secret), keyAndBearer(secret)));
      }
    }
    const judged = compared(trials.map((trial) => ({
      ...trial,
      guarded,
      verdict: judge(trial, isAnybody(trial.caller) ? insiders : []),
    })));
    const hasDoor = judged.some(({ verdict }) => verdict === "refused");
    for (const { caller, verdict } of judged) {
      if (verdict === "worked" || verdict === "served" && hasDoor) {
        admitted.add(caller);
      }
    }
    return judged;
  }

  /** `undefined` leaves the input out, which is all that an optional one needs. */
  function valuesToTry({ place, name }: Input, error: string): unknown[] {
    return place === "header"
      ? [undefined, ID]
      : [undefined, ...valuesOfferedIn(error), ...valuesFor(name, clues)];
  }

  /** Changes one value at a time, until the function stops complaining of it. */
  async function mended(stuck: Result, heard: Set<string>): Promise<Shape[]> {
    const { shape, answer, credentials } = stuck;

    const inputs = shape.inputs.filter(({ chosen }) => !chosen).reverse();

    for (
      const input of inputs.sort((a, b) =>
        Number(names(stuck, b)) - Number(names(stuck, a)) ||
        a.path.length - b.path.length
      )
    ) {
      for (
        const value of valuesToTry(input, answer.text)
      ) {
        if (!hasBudget() || ++spent.guesses > MAX_GUESSES) return [];
        const next = replaced(shape, input, { value });
        const trial = await call(next, credentials);
        const verdict = judge(trial);
        const isNews = !heard.has(gist(trial.answer)) && !names(trial, input) &&
          (names(stuck, input) ||
            trial.answer.status === answer.status && value !== undefined);
        if (
          verdict === "worked" || verdict === "served" ||
          trial.effects.length > stuck.effects.length ||
          trial.answer.asked.fields.length >
            answer.asked.fields.length + Number(value === undefined) ||
          verdict !== "unrouted" && isNews
        ) return [next];
      }
    }
    return [];
  }

  async function nextShapes(
    shape: Shape,
    own: Result[],
    heard: Set<string>,
  ): Promise<Shape[]> {
    // Behind a guard, the policy says who may call. What is left to learn is what a stranger can do.
    const open = own.filter(({ caller, guarded, verdict }) =>
      guarded ? caller === "no key" && verdict !== "refused" : isAnybody(caller)
    );
    if (
      open.every(({ verdict, effects }) =>
        verdict === "worked" &&
        effects.some((effect) => bypassesRls(effect) && effect.kind === "write")
      )
    ) return [];
    const fuller = filled(shape, open.map(({ answer }) => answer), clues);
    if (fuller.length > 0) return fuller;

    const stopped = open.find(({ verdict, effects }) =>
      verdict === "unclear"
        ? effects.some(({ kind }) => kind !== "check")
        : verdict === "worked" && !effects.some(bypassesRls)
    );
    if (stopped && !shape.pretend) return [{ ...shape, pretend: true }];
    const stuck = open.find((result) =>
      (result.guarded ? judge(result) : result.verdict) === "unclear" &&
      !result.answer.missing && !result.answer.timedOut
    );
    if (!stuck) return [];
    const better = await mended(stuck, heard);
    // No value will do for a credential, such as an OAuth state: that is a refusal.
    if (
      better.length === 0 &&
      shape.inputs.some((input) =>
        isCredential(input.name) && names(stuck, input)
      )
    ) {
      for (const result of open) {
        if (result.verdict === "unclear") result.verdict = "refused";
      }
    }
    return better;
  }

  const queue = routesOf(slug, clues).map((route) => ({
    shape: plainShape(route),
    steps: 0,
    heard: new Set<string>(),
  }));
  let atRoot: string | undefined;
  while (queue.length > 0 && hasBudget()) {
    const [{ shape, steps, heard }] = queue.splice(0, 1);
    const own = await tryShape(shape);
    // Most functions treat all methods and paths alike. Following one of them is enough.
    const print = JSON.stringify(
      own.map((
        { answer, effects },
      ) => [answer.status, gist(answer), answer.asked, effects]).slice(0, 8),
    );
    const isRepeat = steps === 0 && print === atRoot && shape.path === "" &&
      !clues.quotes(shape.method);
    atRoot ??= print;
    own.forEach(({ answer }) => heard.add(gist(answer)));
    const next = isRepeat || steps >= MAX_STEPS
      ? []
      : await nextShapes(shape, own, heard);
    results.push(
      ...own.map((result) => ({
        ...result,
        superseded: isRepeat || next.length > 0,
      })),
    );
    queue.push(
      ...next.map((shape) => ({
        shape,
        steps: steps + 1,
        heard: new Set(heard),
      })),
    );
  }
  return queue.length === 0;
}

/** Whether a function's error speaks of this input. */
function names({ answer }: Trial, { name }: Input): boolean {
  return ` ${wordsOf(`${answer.text} ${answer.complaints}`)} `.includes(
    ` ${wordsOf(name)} `,
  );
}

/** Settles what is unclear in one caller's answer by what the others got for the same request. */
function compared(results: Result[]): Result[] {
  const isRefused = ({ verdict }: Result): boolean => verdict === "refused";
  const outsiders = results.filter(({ caller }) => isAnybody(caller));
  const refusesTokens = outsiders.filter(({ credentials }) =>
    credentials.authorization
  ).every(isRefused);
  return results.map((result) => {
    const { verdict, guarded, answer, effects, caller, credentials } = result;
    if (verdict !== "unclear" && verdict !== "unrouted") return result;
    if (guarded) {
      return keygateCode(answer) === "misconfigured"
        ? result
        : { ...result, verdict: "served" };
    }
    const wentOn = answer.asked.body !== undefined || effects.length > 0;
    // It trips over the missing header on its way to the check that stops the others.
    if (
      refusesTokens && !credentials.authorization && effects.length === 0 &&
      !(answer.status > 0 && answer.status < 500)
    ) {
      return { ...result, verdict: "refused" };
    }
    const isPast = !isAnybody(caller) && outsiders.some(isRefused) &&
      (wentOn || answer.status > 0 && answer.status < 500);
    return isPast ? { ...result, verdict: "served" } : result;
  });
}
