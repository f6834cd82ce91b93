import { bypassesRls, describe } from "../mocks/effects.ts";
import { isCredential } from "../words.ts";
import { type Cast, isAnybody } from "../mocks/credentials.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { gist, judge } from "./judge.ts";
import { complainsOf, repaired } from "./repair.ts";
import { type Result, type Send, sendAsEverybody } from "./every_caller.ts";
import {
  namesMethod,
  possibleRoutes,
  type Route,
  routesOf,
} from "../hints/routes.ts";
import { filled, plainShape, type Shape } from "../requests/shapes.ts";

/** Limits are counts and not times, so that a slow machine gives the same report. */
const MAX = { calls: 4_000, guesses: 600, timeOuts: 3, steps: 25 };

/** A request to send, and the way by which it was found. */
interface Step {
  readonly shape: Shape;
  readonly depth: number;
  /** The answers on that way. */
  readonly heard: readonly string[];
}

/**
 * Calls each route as each caller, and follows each answer with a request that may get further.
 * It adds to `results` as it goes, so that a crash loses none. Returns whether it tried all.
 */
export async function explore(
  slug: string,
  hints: SourceHints,
  { callers }: Cast,
  send: Send,
  results: Result[],
): Promise<boolean> {
  const spent = { calls: 0, guesses: 0, timeOuts: 0 };
  const hasBudget = (): boolean =>
    spent.calls < MAX.calls && spent.timeOuts < MAX.timeOuts;
  const counted: Send = async (shape, credentials) => {
    const trial = await send(shape, credentials);
    spent.calls++;
    if (trial.answer.timedOut) spent.timeOuts++;
    return trial;
  };

  /** First more fields, then a scene in which its look-ups succeed, then other values. */
  async function follow(
    shape: Shape,
    open: Result[],
    heard: string[],
  ): Promise<Shape[]> {
    if (open.every(showsTheWorst)) return [];
    const fuller = filled(shape, open.map(({ answer }) => answer), hints);
    if (fuller.length > 0) return fuller;
    if (!shape.pretend && open.some(mayNeedMore)) {
      return [{ ...shape, pretend: true }];
    }
    const stuck = open.find(isStuck);
    const better = stuck &&
      await repaired(
        stuck,
        new Set(heard),
        hints,
        (guess) =>
          hasBudget() && ++spent.guesses <= MAX.guesses
            ? counted(guess, stuck.credentials)
            : undefined,
      );
    return better ? [better] : [];
  }

  const admitted = new Set<string>();
  const start = (route: Route): Step => ({
    shape: plainShape(route),
    depth: 0,
    heard: [],
  });
  const queue = routesOf(slug, hints).map(start);
  function* steps(): Generator<Step> {
    yield* queue;
    if (results.some(({ verdict }) => verdict !== "unrouted")) return;
    queue.splice(0, Infinity, ...possibleRoutes(slug, hints).map(start));
    yield* queue;
  }
  let atRoot: string | undefined;
  for (const { shape, depth, heard: before } of steps()) {
    if (!hasBudget()) return false;
    const ofEverybody = await sendAsEverybody(
      shape,
      callers,
      admitted,
      counted,
    );
    const hasDoor = ofEverybody.some(({ verdict }) => verdict === "refused");
    for (const { caller, verdict } of ofEverybody) {
      if (verdict === "worked" || verdict === "served" && hasDoor) {
        admitted.add(caller);
      }
    }

    // Most functions treat all methods alike. Following one of them is enough.
    const outline = outlineOf(ofEverybody);
    const isRepeat = depth === 0 && shape.path === "" && outline === atRoot &&
      !namesMethod(hints, shape.method);
    atRoot ??= outline;
    // Behind a guard, the policy says who may call. What is left to learn is
    // what a stranger can do.
    const open = ofEverybody.filter(({ caller, guarded, verdict }) =>
      guarded ? caller === "no key" && verdict !== "refused" : isAnybody(caller)
    );
    const heard = [...before, ...ofEverybody.map(({ answer }) => gist(answer))];
    const next = isRepeat || depth >= MAX.steps
      ? []
      : await follow(shape, open, heard);
    const superseded = isRepeat || next.length > 0;
    results.push(
      ...ofEverybody.map((result) =>
        superseded ? { ...result, superseded } : concluded(result)
      ),
    );
    queue.push(...next.map((shape) => ({ shape, depth: depth + 1, heard })));
  }
  return true;
}

function showsTheWorst({ verdict, effects }: Result): boolean {
  return verdict === "worked" &&
    effects.some((effect) => effect.kind === "write" && bypassesRls(effect));
}

/** Whether an empty table or a silent host may have stopped it short of acting past RLS. */
function mayNeedMore({ verdict, effects }: Result): boolean {
  return verdict === "unclear"
    ? effects.some(({ kind }) => kind !== "check")
    : verdict === "worked" && !effects.some(bypassesRls);
}

function isStuck(result: Result): boolean {
  const { guarded, verdict, answer } = result;
  return (guarded ? judge(result) : verdict) === "unclear" && !answer.missing &&
    !answer.timedOut;
}

/** If no value will do for a credential, such as an OAuth state, that is a refusal. */
function concluded(result: Result): Result {
  const named = result.shape.inputs.filter((input) =>
    complainsOf(result, input)
  );
  const wantsCredential = !result.guarded && isStuck(result) &&
    named.length > 0 &&
    named.every(({ place, name }) =>
      isCredential(name) || place === "query" && name === "state"
    );
  return wantsCredential ? { ...result, verdict: "refused" } : result;
}

function outlineOf(ofEverybody: readonly Result[]): string {
  return JSON.stringify(
    ofEverybody.filter(({ caller }) => isAnybody(caller))
      .map((
        { answer, effects },
      ) => [answer.status, gist(answer), answer.asked, effects.map(describe)]),
  );
}
