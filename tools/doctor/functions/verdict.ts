import { maskKeys } from "../leaks.ts";
import type { Finding, Location, Report, Warning } from "../report.ts";
import { bypassesRls, describe, type Effect } from "../world/effects.ts";
import { isAnybody, isStranger, PUBLIC } from "./callers.ts";
import type { Result } from "./round.ts";
import { judge, keygateCode } from "./judge.ts";
import { describeShape, hasGuess, type Shape } from "./shapes.ts";

/** `unknown` means that no call by this kind of caller showed either. */
export type Outcome = "admitted" | "refused" | "unknown";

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
  readonly callers: Record<string, Outcome>;
  /** What each kind of caller was seen to make it do, each thing once. */
  readonly effects: readonly CallerEffect[];
}

/** One thing that one kind of caller made a function do. */
export interface CallerEffect extends Effect {
  readonly caller: string;
  /** Such as `POST /promote`. */
  readonly request: string;
}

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

const HOW: Record<string, string> = {
  "no key": "With no key",
  "wrong key": "With a wrong key",
  "forged JWT": "With a forged JWT",
  anon: "With the public key",
  publishable: "With the public key",
};
const MAX_NAMED = 3;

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

/** Sums up the calls to one function. */
export function admissionOf(
  { slug, off }: Subject,
  results: readonly Result[],
): Admission {
  const doors = doorsIn(results);
  const callers = Object.fromEntries(
    [...Map.groupBy(results, ({ caller }) => caller)].map((
      [caller, own],
    ) => [caller, outcomeOf(own, doors)]),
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
          ...effect,
          target,
        });
      }
    }
  }
  return {
    slug,
    verifyJwt: off === undefined,
    guarded: results.some(({ guarded }) => guarded),
    openToAnyone: results.some(({ guarded, caller, verdict }) =>
      guarded && caller === "no key" && getsIn(verdict)
    ),
    callers,
    effects: [...effects.values()],
  };
}

/** The requests that are refused to somebody. An answer to one of these is no constant one. */
function doorsIn(results: readonly Result[]): Set<Shape> {
  return new Set(
    results.filter(({ verdict }) => verdict === "refused").map(({ shape }) =>
      shape
    ),
  );
}

function getsIn(verdict: Result["verdict"]): boolean {
  return verdict === "worked" || verdict === "served";
}

function outcomeOf(
  results: readonly Result[],
  doors: ReadonlySet<Shape>,
): Outcome {
  const has = (wanted: Result["verdict"]): boolean =>
    results.some(({ verdict }) => verdict === wanted);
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

function isOpenQuestion({ verdict, superseded }: Result): boolean {
  return verdict === "unclear" && !superseded;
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

/** The worst of these calls, as a sentence. */
function story(slug: string, results: readonly Result[]): string {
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
  const given = shape.pretend ? ", once its look-ups and calls succeed" : "";
  return maskKeys(
    `${HOW[caller]}, ${describeShape(slug, shape)} ${what}${given}.`,
  );
}

function doubt(slug: string, doubts: readonly Result[]): string {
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
