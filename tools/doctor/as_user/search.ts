import type { Send } from "../explore/every_caller.ts";
import { gist } from "../explore/judge.ts";
import { repaired } from "../explore/repair.ts";
import { GUESS, ID } from "../hints/values.ts";
import { bypassesRls, describe, isSupposed } from "../mocks/effects.ts";
import { filled, type Input, type Shape } from "../requests/shapes.ts";
import { isCredential } from "../words.ts";
import {
  type Attempt,
  branchOf,
  concluded,
  type Means,
  type Tried,
} from "./attempt.ts";
import {
  aimedMetadata,
  doorsOf,
  picksByMetadata,
  selfPromoted,
  soundsPrivileged,
  withMetadata,
  writableIn,
} from "./doors.ts";
import { forceForks, isFirstRun } from "./forks.ts";
import { namingTheOther } from "./naming.ts";
import { withPlantedRows } from "./plants.ts";
import { forgedToken, slotsOf, withDistinctValues } from "./slots.ts";
import { isProbe } from "./unasked_fields.ts";
import { variationsOf } from "./variations.ts";

/** Limits are counts and not times, so that a slow machine gives the same report. */
const MAX = {
  calls: 900,
  guesses: 300,
  variations: 300,
  afterHarm: 40,
  depth: 2,
  timeOuts: 3,
  stepsAfterRise: 4,
};

/** All that the caller tried on one function. */
export interface Search {
  readonly tried: Tried[];
  /** Those from which no better request could be made. */
  readonly ends: Tried[];
  /** Those that got past a refusal by what the caller had done to themselves. */
  readonly rises: Tried[];
  /** The columns, as `table.column`, that a refusal may go by, and with which the caller can raise their access. */
  readonly shaky: string[];
  /** Whether each request was followed to its end. */
  finished: boolean;
}

/**
 * Calls a function as a freshly signed-up user. Each request is completed, made to name the other
 * user's things, and repaired. Each ending that is new is then varied, in search of another.
 * `refusals` are the answers that are known to be such, since a caller with the secret gets another.
 */
export async function searchAsUser(
  starts: readonly Shape[],
  credentials: Record<string, string>,
  refusals: ReadonlySet<string>,
  send: Send,
  means: Means,
  search: Search,
): Promise<void> {
  const { cast, hints } = means;
  const spent = {
    calls: 0,
    guesses: 0,
    variations: 0,
    afterHarm: 0,
    timeOuts: 0,
  };
  const before = search.tried.length;
  const sent = new Set<string>();
  const seen = new Set<string>();
  const isNew = (among: Set<string>, ...parts: unknown[]): boolean =>
    among.size < among.add(JSON.stringify(parts)).size;

  async function play(attempt: Attempt): Promise<Tried> {
    const { shape, named, staging, depth } = attempt;
    const trial = await send(
      shape,
      staging.asGuest ? cast.callers.anon[0] : credentials,
      staging,
    );
    spent.calls++;
    if (trial.answer.timedOut) spent.timeOuts++;
    const tried = concluded({ shape, named, staging, depth }, trial, cast);
    return tried.ending === "stuck" && refusals.has(gist(trial.answer))
      ? { ...tried, ending: "refused" }
      : tried;
  }

  /** A header may be only another way in, such as `x-api-key`, or hold a token that is decoded and never verified. */
  async function withBetterHeaders(tried: Tried): Promise<Tried> {
    const { shape, ending } = tried;
    const isGuess = ({ place, name, value }: Input): boolean =>
      place === "header" && isCredential(name) && value === GUESS;
    if (ending === "done" || !shape.inputs.some(isGuess)) return tried;
    for (const value of [undefined, forgedToken(ID)]) {
      const inputs = shape.inputs.map((input) =>
        isGuess(input) ? { ...input, value } : input
      );
      const other = await play({ ...tried, shape: { ...shape, inputs } });
      if (other.ending === "done" || goesFurther(other, tried)) return other;
    }
    return tried;
  }

  async function improved(
    tried: Tried,
    heard: Set<string>,
  ): Promise<Attempt[]> {
    const named = namingTheOther(tried, means);
    const base = named ?? tried;
    const fuller = filled(base.shape, [tried.answer], hints);
    if (fuller.length > 0) return fuller.map((shape) => ({ ...base, shape }));
    if (named) return [named];
    if (
      tried.ending !== "stuck" || tried.depth > 0 || tried.answer.missing ||
      tried.answer.timedOut
    ) return [];
    const kept = (shape: Shape): string =>
      String(
        slotsOf(shape, tried.named).filter(({ key }) => tried.named.has(key))
          .map(({ value }) => value),
      );
    // Where another service or the database let it down, no other input will help.
    if (
      tried.effects.some(({ kind }) => kind === "outside" || kind === "write")
    ) return [];
    const shape = await repaired(
      tried,
      heard,
      hints,
      (guess) =>
        kept(guess) !== kept(tried.shape)
          ? Promise.resolve(tried)
          : ++spent.guesses <= MAX.guesses
          ? play({ ...tried, shape: guess })
          : undefined,
    );
    return shape && shape !== tried.shape ? [{ ...tried, shape }] : [];
  }

  async function tryRising(tried: Tried): Promise<void> {
    const doors = doorsOf(tried, means).filter(({ table }) =>
      isNew(seen, table)
    );
    search.shaky.push(...await writableIn(doors, means));
    const attempts = [
      ...await selfPromoted(tried, doors, means),
      ...isNew(seen, "metadata", gist(tried.answer))
        ? withMetadata(tried, means).filter(({ staging }) =>
          tried.ending === "refused" || !soundsPrivileged(staging)
        )
        : [],
    ];
    for (const attempt of attempts) {
      const { metadata } = attempt.staging;
      if (
        metadata && await means.population?.keepsMetadata(metadata) === false
      ) continue;
      let risen = await play(attempt);
      const aimed = aimedMetadata(risen, means);
      if (aimed) risen = await play(aimed);
      // Past the check, it may fail for want of a field that it had not asked for before.
      const [shape] = filled(risen.shape, [risen.answer], hints);
      if (shape) risen = await play({ ...risen, shape });
      if (risen.ending === "refused" && !goesFurther(risen, tried)) continue;
      // To pass by "onboarded" is no rise, unless harm lies behind it. To pass by a role always is.
      const rises = (): boolean =>
        soundsPrivileged(attempt.staging) || risen.isHarmful ||
        picksByMetadata(risen, means);
      for (let steps = 0; !rises() && steps < MAX.stepsAfterRise; steps++) {
        const [next] = await improved(risen, new Set());
        if (!next) break;
        risen = await play({
          ...next,
          shape: withDistinctValues(next.shape, next.named),
        });
      }
      if (rises()) search.rises.push(risen);
    }
  }

  const later: Attempt[] = [];
  async function follow(attempt: Attempt, heard: Set<string>): Promise<void> {
    const shape = withDistinctValues(attempt.shape, attempt.named);
    const values = shape.inputs.map(({ path, value }) => [path, value]);
    if (
      !isNew(
        sent,
        shape.method,
        shape.path,
        shape.encoding,
        values,
        attempt.staging,
      )
    ) return;
    if (spent.calls >= MAX.calls || spent.timeOuts >= MAX.timeOuts) {
      search.finished &&= attempt.depth > 0;
      return;
    }
    const tried = await withBetterHeaders(await play({ ...attempt, shape }));
    if (isProbe(tried)) return void later.push(...variationsOf(tried, means));
    if (isFirstRun(tried)) return;
    // A write after which the policies themselves give more is the fault of its table.
    if (attempt.staging.promotion?.gains.length) {
      if (tried.isHarmful) search.rises.push(tried);
      return;
    }
    if (attempt.staging.asGuest && !tried.effects.some(bypassesRls)) return;
    if (!attempt.staging.odd || tried.isHarmful) search.tried.push(tried);
    const better = await improved(tried, heard.add(gist(tried.answer)));
    const { length } = search.tried;
    for (const next of better) await follow(next, new Set(heard));
    // A better request may be one that was sent before, as when a repair goes round in a circle.
    if (search.tried.length > length) return;
    if (isSupposed(tried.staging) || tried.staging.asGuest) return;
    if (!tried.staging.ownSecret) search.ends.push(tried);
    // Two requests may end alike and still have different things to vary.
    const inputs = tried.depth > 0 ? [] : [
      ...tried.slots.filter(({ chosen }) => !chosen).map(({ key }) => key),
      ...tried.ending === "refused" ? [branchOf(tried)] : [],
    ];
    const isVaried =
      ["", ...inputs].filter((key) => isNew(seen, outlineOf(tried), key))
        .length > 0;
    if (!isVaried) return;
    if (tried.ending === "refused" || !tried.isHarmful) {
      await tryRising(tried);
    }
    if (tried.depth < MAX.depth) later.push(...variationsOf(tried, means));
    const stop = tried.ending === "refused" ? branchOf(tried) : tried.ending;
    if (isNew(seen, "plant", tried.effects.map(describe), stop)) {
      later.push(...await withPlantedRows(tried, means));
    }
  }

  for (const shape of starts) {
    await follow({
      shape: { ...shape, pretend: false },
      named: new Map(),
      staging: { variant: 0 },
      depth: 0,
    }, new Set());
  }
  for (const attempt of later) {
    if (
      spent.afterHarm > 0 || search.tried.some((one) => one.isHarmful)
    ) {
      spent.afterHarm++;
    }
    if (
      ++spent.variations > MAX.variations || spent.afterHarm > MAX.afterHarm
    ) break;
    await follow(attempt, new Set());
  }

  await forceForks(
    () => search.tried.slice(before),
    (attempt) => follow(attempt, new Set()),
    means,
  );
}

/** Whether a call read more of its request than an earlier one, or did more. */
function goesFurther(
  { answer: { asked }, effects }: Tried,
  than: Tried,
): boolean {
  return Boolean(asked.body) && !than.answer.asked.body ||
    asked.query.length > than.answer.asked.query.length ||
    effects.filter(({ kind }) => kind !== "check").length > than.effects.length;
}

/** The way that a call took through the function, as far as that can be seen. */
export function outlineOf({ answer, effects, ending }: Tried): string {
  return JSON.stringify([
    answer.status,
    answer.turns,
    ending === "done" ? "" : gist(answer).slice(0, 120),
    [
      ...new Set(
        effects.map((effect) => `${describe(effect)} ${effect.outcome}`),
      ),
    ],
  ]);
}
