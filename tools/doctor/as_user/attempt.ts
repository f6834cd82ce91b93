import type { Mark } from "../../source/forks.ts";
import { judge, keygateCode, succeeded, type Trial } from "../explore/judge.ts";
import { complainsOf } from "../explore/repair.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import type { Cast } from "../mocks/credentials.ts";
import {
  type Effect,
  holds,
  type Landing,
  type Staging,
} from "../mocks/effects.ts";
import type { Shape } from "../requests/shapes.ts";
import type { Population } from "../users/mod.ts";
import type { UserColumns } from "../users/ties.ts";
import { soundsLike } from "../words.ts";
import { doesHarm } from "./harms.ts";
import { isGuessedId, type Slot, slotsOf } from "./slots.ts";

/** What the test of one function has to work with. */
export interface Means {
  readonly cast: Cast;
  readonly hints: SourceHints;
  /** The kinds of caller who need no account, and whom the platform lets through. */
  readonly guests: readonly string[];
  readonly marks: readonly Mark[];
  readonly population: Population | undefined;
  /** The columns that any of the project's functions fills or filters with a user's id. */
  readonly userColumns: UserColumns;
  /** The values that any of the project's functions compares a column with. */
  comparedAnywhere(column: string): unknown[];
}

/** Whose thing a slot names, and what kind of thing. */
export interface Naming {
  readonly owner: "other" | "caller";
  readonly landing: Omit<Landing, "value">;
}

/** A request to send as the caller. */
export interface Attempt {
  readonly shape: Shape;
  /** By the keys of its slots. */
  readonly named: ReadonlyMap<string, Naming>;
  readonly staging: Staging;
  /** How many variations led to it. */
  readonly depth: number;
}

/**
 * - `done`: it served the caller.
 * - `refused`: it stopped, and the caller or what they named is why.
 * - `stuck`: it stopped for some other reason, so what lies beyond is unknown.
 */
export type Ending = "done" | "refused" | "unrouted" | "stuck";

/** An attempt, and what came of it. */
export interface Tried extends Attempt, Trial {
  readonly ending: Ending;
  readonly slots: readonly Slot[];
  /** Whether it did anything to the other user. */
  readonly isHarmful: boolean;
}

/** Where a slot's value went. Of several places, one that picks rows comes first. */
export function landingsOf(
  { value }: Slot,
  effects: readonly Effect[],
): (Landing & { effect: Effect })[] {
  return effects.flatMap((effect) =>
    (effect.landings ?? []).map((landing) => ({ ...landing, effect }))
  )
    .filter((landing) => holds(landing.value, value))
    .sort((a, b) => Number(a.use === "write") - Number(b.use === "write"));
}

/** A request without the made-up pages and filters that may hide rows. */
export function widened({ shape, slots, named, effects }: Tried): Shape {
  return slots.filter((slot) =>
    !named.has(slot.key) && !slot.chosen &&
    (soundsLike("number", slot.name) ||
      landingsOf(slot, effects).some(({ use }) => use === "filter"))
  ).reduce((shape, slot) => slot.set(shape, undefined), shape);
}

/** Whether an effect is about the caller: it ran as them, or it has their id or address. */
export function isAboutCaller(
  { role, landings = [] }: Effect,
  { user }: Cast,
): boolean {
  return role === "authenticated" ||
    landings.some(({ value }) =>
      value.includes(user.id) || value.includes(user.email)
    );
}

/** Whether a call went by who its caller is. A job that goes through all users, the caller among them, does not. */
export function heedsCaller(
  { answer, effects }: Trial,
  cast: Cast,
  kinds: readonly Effect["kind"][] = ["read", "write"],
): boolean {
  return answer.readCredentials &&
    effects.some((effect) =>
      kinds.includes(effect.kind) && isAboutCaller(effect, cast)
    );
}

/** Where the caller's values went in an effect, other than those that name the caller's own things. */
export function inputsIn(
  effect: Effect,
  { slots, named }: Tried,
  { other }: Cast,
): Landing[] {
  return slots.filter(({ key, chosen, value }) =>
    !chosen && named.get(key)?.owner !== "caller" &&
    // Another function is judged in its own right. What is left open is whose id it is given.
    (effect.kind !== "outside" || isGuessedId(value) || value === other.id)
  )
    .flatMap((slot) => landingsOf(slot, [effect]))
    .filter(({ column }) => column !== "bucket_id");
}

/** Whether a call checked nothing, and went neither by its caller nor by what they sent. */
export function isJob(tried: Tried, cast: Cast): boolean {
  return !heedsCaller(tried, cast) && !tried.staging.ownSecret &&
    tried.named.values().every(({ owner }) => owner !== "caller") &&
    tried.effects.every((effect) =>
      effect.kind === "note" ||
      effect.kind !== "check" && inputsIn(effect, tried, cast).length === 0
    );
}

/** Whether the request itself has the caller's id or address in it. */
export function namesCaller({ slots }: Tried, { user }: Cast): boolean {
  return slots.some(({ value }) =>
    value.includes(user.id) || value === user.email
  );
}

/** The branches on which some call went by its caller's token. Another call on one may stop short of that. */
export function heedingBranches(
  tried: readonly Tried[],
  cast: Cast,
): Set<string> {
  return new Set(
    tried.filter((one) => !namesCaller(one, cast) && heedsCaller(one, cast))
      .map(branchOf),
  );
}

/** The route and the action that a request takes. */
export function branchOf({ shape }: Attempt): string {
  return JSON.stringify([
    shape.method,
    shape.path.replace(/[^/]*\d[^/]*/g, ""),
    shape.inputs.filter(({ chosen, detour }) => chosen && !detour).map((
      { value },
    ) => value),
  ]);
}

/** Whether the function met an error that the runtime threw, and no author wrote. */
export function hasCrashed({ text, complaints }: Trial["answer"]): boolean {
  return soundsLike("crash", `${text} ${complaints}`);
}

/** Tells how an attempt ended. A refusal is known by what led to it, whatever its status. */
export function concluded(attempt: Attempt, trial: Trial, cast: Cast): Tried {
  const slots = slotsOf(attempt.shape, attempt.named);
  return {
    ...attempt,
    ...trial,
    slots,
    isHarmful: doesHarm({ ...attempt, ...trial }, cast),
    ending: endingOf(attempt, trial, slots, cast),
  };
}

function endingOf(
  { named }: Attempt,
  trial: Trial,
  slots: Slot[],
  cast: Cast,
): Ending {
  const { answer, effects, shape } = trial;
  const code = keygateCode(answer);
  if (code && code !== "internal_error") {
    return answer.status < 429 ? "refused" : "stuck";
  }
  const verdict = judge(trial);
  if (
    verdict === "refused" &&
      !(hasCrashed(answer) && effects.every(({ kind }) => kind !== "check")) ||
    [401, 402, 403].includes(answer.status)
  ) {
    return "refused";
  }
  if (succeeded(answer)) return "done";
  // No GET has a body, so one that fails on it is no way in.
  if (verdict === "unrouted" || shape.method === "GET" && answer.asked.body) {
    return "unrouted";
  }

  const last = effects.findLast(({ kind }) => kind !== "note");
  if (!last?.outcome || last.outcome === "untried" && last.kind === "outside") {
    return "stuck";
  }
  if (last.outcome === "failed") {
    return last.role === "authenticated" ? "refused" : "stuck";
  }
  const isNamed = slots.some((slot) => landingsOf(slot, [last]).length > 0);
  if (last.outcome === "empty") {
    return isNamed || isAboutCaller(last, cast) ? "refused" : "stuck";
  }
  // It found a row and then stopped. If no fault or bad input explains that, the row does.
  const isFaulty = hasCrashed(answer) ||
    shape.inputs.some((input) =>
      !named.has(`${input.place} ${input.path}`) && !input.chosen &&
      complainsOf(trial, input)
    );
  return last.kind === "read" && !isFaulty &&
      (isNamed || isAboutCaller(last, cast))
    ? "refused"
    : "stuck";
}
