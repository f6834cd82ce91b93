import type { EdgeFunction, Project } from "../project/mod.ts";
import type { Advice } from "./advice.ts";
import type { UserSummary } from "./as_user/summary.ts";
import type { SourceHints } from "./hints/source_hints.ts";
import type { Location } from "./report.ts";
import { bypassesRls, describe } from "./mocks/effects.ts";
import { isAnybody, isStranger, PUBLIC } from "./mocks/credentials.ts";
import { keygateCode } from "./explore/judge.ts";
import {
  doorsIn,
  isOpenQuestion,
  type Result,
} from "./explore/every_caller.ts";
import { doubt } from "./explore/sentences.ts";
import { hasGuess } from "./requests/shapes.ts";

/** What came of the calls to one function. */
export interface Calls {
  readonly results: readonly Result[];
  /** Why some calls were not made. */
  readonly cutShort?: string;
  readonly asUser: UserSummary;
  /** Whether it takes an account to do what that user did. */
  readonly needsAccount: boolean;
}

/** A function, and the calls that were made to it. */
export interface Examined extends EdgeFunction, Calls {
  readonly hints: SourceHints;
}

/** What is known of a function apart from its calls. */
export interface Subject extends Advice {
  readonly slug: string;
  readonly project: Project;
  readonly location: Location;
  /** Where `verify_jwt` is off, as the start of a sentence. Undefined if it is on everywhere. */
  readonly off: string | undefined;
  /** The fix for `verify_jwt`, if it is on anywhere. */
  readonly turnOff: string | undefined;
  /** Whether its source names a key or a connection that bypasses RLS. */
  readonly namesSecretKey: boolean;
}

/** A log that a function also writes when it refuses is its routine, and no work for the caller. */
export function withoutRoutine(results: readonly Result[]): Result[] {
  const routine = new Set(
    results.flatMap(({ verdict, effects }) =>
      verdict === "refused"
        ? effects.filter(({ kind }) => kind === "note").map(describe)
        : []
    ),
  );
  return results.map((result) =>
    result.verdict === "worked" &&
      result.effects.every((effect) =>
        effect.kind === "note" && routine.has(describe(effect))
      )
      ? { ...result, verdict: "served" }
      : result
  );
}

/** Who gets further into a function than they should, and the calls that show it. */
export type Opening =
  | { readonly to: "strangers" | "the public key"; readonly calls: Result[] }
  | {
    readonly to: "nobody";
    /** The calls that did something for anybody, none of it past RLS. */
    readonly worked: Result[];
    /** The calls of strangers that got an answer and nothing else. */
    readonly served: Result[];
  };

/** What the checks know of one function. */
export interface FunctionEvidence extends Subject, Calls {
  /** The project's functions, this one among them. */
  readonly siblings: readonly Examined[];
  readonly opening: Opening;
  /** Why the calls do not show it to be safe, if they do not. */
  readonly doubt: string | undefined;
  /** The same, for the calls of a signed-in user alone. */
  readonly doubtAsUser: string | undefined;
}

/** Whether a call acted on data that RLS would have protected. */
export function actsPastRls({ effects }: Result): boolean {
  return effects.some(bypassesRls);
}

/** Sums up the calls to one function. */
export function evidenceOn(
  subject: Subject,
  calls: Examined,
  siblings: readonly Examined[],
): FunctionEvidence {
  const { results, cutShort, asUser } = calls;
  const { slug, off } = subject;
  // With verify_jwt on, the platform stops strangers, and lets the public key through.
  const reaching = results.filter(({ caller }) =>
    off ? isAnybody(caller) : PUBLIC.includes(caller)
  );
  const unguarded = reaching.filter(({ guarded }) => !guarded);
  const worked = unguarded.filter(({ verdict }) => verdict === "worked");
  const strangers = unguarded.filter(({ caller }) => isStranger(caller));
  const served = strangers.filter(({ verdict }) => verdict === "served");
  const doors = doorsIn(results);
  const doubts = [
    ...unguarded.filter((result) =>
      // It was seen to act as its caller, and it has no key with which to do more.
      isOpenQuestion(result) &&
      (subject.namesSecretKey || isStranger(result.caller) ||
        !result.effects.some(({ role }) => role === "anon"))
    ),
    ...reaching.filter(({ answer }) => keygateCode(answer) === "misconfigured"),
  ];
  const pastRls = worked.filter(actsPastRls);
  const slipped = served.filter(({ shape }) => doors.has(shape));
  const mayCheck = doubts.some(({ answer, shape }) =>
    answer.readCredentials ||
    hasGuess(shape)
  );
  const admitted = [
    worked.filter(({ caller }) => isStranger(caller)),
    slipped,
    doors.size > 0 || mayCheck ? [] : served,
  ]
    .find((own) => own.length > 0);

  const doubtAsUser = (subject.namesSecretKey ? asUser.doubt : undefined) ??
    asUser.doubtOutside;
  return {
    doubtAsUser,
    ...calls,
    ...subject,
    siblings,
    opening: admitted
      ? { to: "strangers", calls: admitted }
      : pastRls.length > 0
      ? { to: "the public key", calls: pastRls }
      : { to: "nobody", worked, served },
    doubt: cutShort ??
      (doubts.length > 0
        ? doubt(slug, doubts)
        : whatIsUnlearnt(subject, reaching)) ??
      doubtAsUser,
  };
}

/** Why calls that were each clear still show too little. */
function whatIsUnlearnt(
  { namesSecretKey }: Subject,
  results: readonly Result[],
): string | undefined {
  const routed = results.filter(({ verdict }) =>
    verdict !== "unrouted" && verdict !== "unclear"
  );
  if (routed.length === 0) {
    return "No route was found: it answered each call with 404 or 405.";
  }
  const ignoresAll =
    routed.every(({ verdict, guarded }) => verdict === "served" && !guarded) &&
    routed.some(({ answer }) => answer.asked.body);
  if (ignoresAll && namesSecretKey) {
    return "It refuses nobody and holds a key that bypasses RLS, but no request was found that makes it act.";
  }
}
