import { maskKeys } from "../../lib/secrets.ts";
import { PUBLIC } from "../mocks/credentials.ts";
import { describe, type Effect } from "../mocks/effects.ts";
import {
  doorsIn,
  getsIn,
  isOpenQuestion,
  type Result,
} from "./every_caller.ts";
import { describeShape, type Shape } from "../requests/shapes.ts";

/** `unknown` means that no call by this kind of caller showed either. */
export type Entry = "admitted" | "refused" | "unknown";

/** Who gets into one function's own code, the platform aside. */
export interface Admission {
  readonly slug: string;
  /** False if it is off anywhere that the project is deployed. */
  readonly verifyJwt: boolean;
  /** Whether it turns a wrong key away as Keygate does. */
  readonly guarded: boolean;
  /** Whether it behaves as `allow: "anyone"` does. */
  readonly openToAnyone: boolean;
  /** By kind of caller. Empty if the function did not boot. */
  readonly callers: Record<string, Entry>;
  /** What each kind of caller was seen to make it do, each thing once. */
  readonly effects: readonly CallerEffect[];
}

/** One thing that one kind of caller made a function do. */
export interface CallerEffect extends Effect {
  readonly caller: string;
  /** Such as `POST /promote`. */
  readonly request: string;
}

/** Sums up the calls to one function. */
export function admissionOf(
  slug: string,
  verifyJwt: boolean,
  results: readonly Result[],
  ofUser: Entry | undefined,
): Admission {
  const doors = doorsIn(results);
  const callers = Object.fromEntries(
    [...Map.groupBy(results, ({ caller }) => caller)].map((
      [caller, own],
    ) => [
      caller,
      caller === "user" && ofUser ||
      entryOf(own, doors, PUBLIC.includes(caller) && ofUser === "refused"),
    ]),
  );
  const effects = new Map<string, CallerEffect>();
  for (
    const { caller, shape, effects: own } of results.filter(({ verdict }) =>
      verdict === "worked"
    )
  ) {
    for (const effect of own.filter(({ kind }) => kind !== "check")) {
      const key = caller + describe(effect);
      const target = maskKeys(effect.target);
      if (!effects.has(key)) {
        effects.set(key, {
          caller,
          request: describeShape(slug, shape),
          verb: effect.verb,
          target,
          role: effect.role,
          kind: effect.kind,
        });
      }
    }
  }
  return {
    slug,
    verifyJwt,
    guarded: results.some(({ guarded }) => guarded),
    openToAnyone: results.some(({ guarded, caller, verdict }) =>
      guarded && caller === "no key" && getsIn(verdict)
    ),
    callers,
    effects: [...effects.values()],
  };
}

function entryOf(
  results: readonly Result[],
  doors: ReadonlySet<Shape>,
  stopsEvenUsers: boolean,
): Entry {
  const has = (wanted: Result["verdict"]): boolean =>
    results.some(({ verdict }) => verdict === wanted);
  if (stopsEvenUsers && !has("worked")) return "refused";
  const isLetIn = results.some(({ verdict, guarded, shape }) =>
    verdict === "served" && (guarded || doors.has(shape))
  );
  if (has("worked") || isLetIn || has("served") && !has("refused")) {
    return "admitted";
  }
  return has("refused") && !results.some(isOpenQuestion)
    ? "refused"
    : "unknown";
}
