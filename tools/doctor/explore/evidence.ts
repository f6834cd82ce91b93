import type { Finding, Location, Report, Warning } from "../report.ts";
import { bypassesRls, describe } from "../mocks/effects.ts";
import { isAnybody, isStranger, PUBLIC } from "../mocks/credentials.ts";
import { keygateCode } from "./judge.ts";
import { doorsIn, isOpenQuestion, type Result } from "./every_caller.ts";
import { doubt, story } from "./sentences.ts";
import { hasGuess } from "../requests/shapes.ts";

/** What is known of a function before it is called. */
export interface Subject {
  readonly slug: string;
  readonly location: Location;
  /** Where `verify_jwt` is off, as the start of a sentence. Undefined if it is on everywhere. */
  readonly off: string | undefined;
  /** The fix for `verify_jwt`, if it is on anywhere. */
  readonly turnOff: string | undefined;
  readonly fix: string;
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
      result.effects.every((effect) => routine.has(describe(effect)))
      ? { ...result, verdict: "served" }
      : result
  );
}

/** What the calls to one function call for. `cutShort` is why some were not made. */
export function reportOn(
  subject: Subject,
  results: readonly Result[],
  cutShort: string | undefined,
): Report {
  const { slug, off, turnOff, fix, location } = subject;
  const about = { subject: `function ${slug}`, location };
  const findings: Finding[] = [];
  const warnings: Warning[] = [];
  const tell = (own: readonly Result[]): string => story(slug, own);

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
  const pastRls = (own: readonly Result[]): Result[] =>
    own.filter(({ effects }) => effects.some(bypassesRls));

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

  if (admitted) {
    findings.push({
      code: "strangers_admitted",
      ...about,
      problem: `${off}. ${tell(admitted)}`,
      fix,
    });
  } else if (pastRls(worked).length > 0) {
    findings.push({
      code: "public_key_bypasses_rls",
      ...about,
      problem: tell(pastRls(worked)),
      fix,
    });
  } else {
    const spending = worked.filter(({ effects }) =>
      effects.some(({ role, kind }) =>
        kind === "outside" || kind === "write" && !role
      )
    );
    if (spending.length > 0) {
      warnings.push({
        code: "public_key_admitted",
        ...about,
        problem: tell(spending),
        fix,
      });
    }
    const constant = served.filter(({ superseded }) => !superseded);
    if (constant.length > 0) {
      warnings.push({
        code: "constant_answer",
        ...about,
        problem: tell(constant),
        fix: `If that answer is private: ${fix}`,
      });
    }
  }

  const byAnyone = pastRls(
    results.filter(({ guarded, caller, verdict }) =>
      guarded && caller === "no key" && verdict === "worked"
    ),
  );
  if (byAnyone.length > 0) {
    warnings.push({
      code: "public_key_bypasses_rls",
      ...about,
      problem: `Its policy admits anyone. ${tell(byAnyone)}`,
      fix:
        'Query with `supabase` and not `admin`, or replace "anyone" with a rule that names its callers, such as webhook().',
    });
  }
  const isOpen = findings.length > 0;
  if (turnOff && results.some(({ guarded }) => guarded)) {
    findings.push({
      code: "verify_jwt_on",
      ...about,
      problem:
        "It is guarded, but verify_jwt is on: the platform can refuse callers that its policy admits.",
      fix: turnOff,
    });
  }

  const reason = cutShort ??
    (doubts.length > 0
      ? doubt(slug, doubts)
      : whatIsUnlearnt(subject, reaching));
  return {
    findings,
    warnings,
    unchecked: reason && !isOpen ? [{ ...about, reason }] : [],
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
