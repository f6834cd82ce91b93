import { SECRET_NAME } from "../sandbox/variables.ts";
import { type Attempts, keyAndBearer } from "../strangers.ts";
import type { Staging } from "../mocks/effects.ts";
import { isAnybody } from "../mocks/credentials.ts";
import { gist, judge, keygateCode, type Trial, type Verdict } from "./judge.ts";
import { hasGuess, knowing, type Shape } from "../requests/shapes.ts";

/** Makes one call. */
export type Send = (
  shape: Shape,
  credentials: Record<string, string>,
  staging?: Staging,
) => Promise<Trial>;

/** A call by one kind of caller, and what it shows. */
export interface Result extends Trial {
  readonly caller: string;
  readonly credentials: Record<string, string>;
  readonly verdict: Verdict;
  /** Whether Keygate's guard stands in front of this request. */
  readonly guarded: boolean;
  /**
   * Whether a better request was made from this one, so that an unclear answer
   * to it says nothing.
   */
  readonly superseded?: boolean;
}

const MAX_SECRETS = 4;

/**
 * Sends one request as everybody. The callers in `admitted` are left out unless
 * they can settle a doubt.
 */
export async function sendAsEverybody(
  shape: Shape,
  callers: Record<string, Attempts>,
  admitted: ReadonlySet<string>,
  send: Send,
): Promise<Result[]> {
  const first = await send(shape, callers.anon[0]);
  const { status, asked, readCredentials } = first.answer;
  const isWrongGuess = shape.path !== "" && status === 404 && !asked.body;
  if (isWrongGuess && judge(first) === "unrouted") return [];

  async function sendAs(
    names: string[],
  ): Promise<Omit<Result, "verdict" | "guarded">[]> {
    const trials = [];
    for (const caller of names) {
      for (const credentials of callers[caller]) {
        // Where the function looks at no credential, one call stands for all.
        const isKnown = caller === "anon" || !readCredentials;
        trials.push({
          ...isKnown ? first : await send(shape, credentials),
          caller,
          credentials,
        });
      }
    }
    return trials;
  }

  const outsiders = await sendAs(Object.keys(callers).filter(isAnybody));
  const guarded = outsiders.some(({ caller, answer }) =>
    caller === "wrong key" && keygateCode(answer)
  );
  const inDoubt = !guarded && outsiders.some(mayBeRefusal);
  const insiders = await sendAs(
    Object.keys(callers).filter((caller) =>
      !isAnybody(caller) && (inDoubt || !admitted.has(caller))
    ),
  );
  const rivals: Trial[] = [...insiders];
  if (inDoubt && (readCredentials || hasGuess(shape))) {
    for (const secret of secretsOf(first)) {
      rivals.push(await send(knowing(shape, secret), keyAndBearer(secret)));
    }
  }
  const judged = outsiders.map((trial) => ({
    ...trial,
    guarded,
    verdict: judge(trial, rivals),
  }));
  return [
    ...judged,
    ...insiders.map((trial) => ({ ...trial, guarded, verdict: judge(trial) })),
  ]
    .map((result) => ({ ...result, verdict: settled(result, judged) }));
}

function mayBeRefusal(trial: Trial): boolean {
  const verdict = judge(trial);
  return verdict === "unclear" || verdict === "served" ||
    verdict === "worked" && trial.answer.status >= 400;
}

/** The function's own made-up secrets, which its rightful caller would know. */
function secretsOf({ answer }: Trial): string[] {
  return Object.entries(answer.madeUp)
    .filter(([name, value]) => SECRET_NAME.test(name) && /^[\w-]+$/.test(value))
    .slice(0, MAX_SECRETS)
    .map(([, value]) => value);
}

/** Settles one caller's verdict by what the outsiders got for the same request. */
function settled(
  { verdict, guarded, answer, effects, caller, credentials }: Result,
  outsiders: readonly Result[],
): Verdict {
  const refused = outsiders.filter((other) => other.verdict === "refused");
  const isAlike = (other: Result): boolean =>
    other.answer.status === answer.status &&
    gist(other.answer) === gist(answer) &&
    other.effects.length >= effects.length;
  if (!isAnybody(caller) && verdict !== "worked" && refused.some(isAlike)) {
    return "refused";
  }
  if (verdict !== "unclear" && verdict !== "unrouted") return verdict;
  // Whatever the handler then makes of the request, the guard has let this caller in.
  if (guarded) {
    return keygateCode(answer) === "misconfigured" ? verdict : "served";
  }

  const crashed = answer.status === 0 || answer.status >= 500 ||
    answer.text.includes("Cannot read properties");
  const refusesTokens = outsiders.every((other) =>
    !other.credentials.authorization || other.verdict === "refused"
  );
  // It trips over the missing header on its way to the check that stops the others.
  if (
    (crashed && effects.length === 0 || answer.status === 401) &&
    refusesTokens && !credentials.authorization
  ) return "refused";
  const wentOn = !crashed || answer.asked.body !== undefined ||
    effects.length > 0;
  return !isAnybody(caller) && refusesTokens && wentOn ? "served" : verdict;
}

/** The requests that are refused to somebody. An answer to one of these is no constant one. */
export function doorsIn(results: readonly Result[]): Set<Shape> {
  return new Set(
    results.filter(({ verdict }) => verdict === "refused").map(({ shape }) =>
      shape
    ),
  );
}

/** Whether the caller was let in. */
export function getsIn(verdict: Result["verdict"]): boolean {
  return verdict === "worked" || verdict === "served";
}

/** Whether an answer was unclear, and no better request was found. */
export function isOpenQuestion({ verdict, superseded }: Result): boolean {
  return verdict === "unclear" && !superseded;
}
