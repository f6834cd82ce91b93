import { basename } from "node:path";
import { maskKeys } from "../../lib/secrets.ts";
import { succeeded } from "../explore/judge.ts";
import { namesMethod } from "../hints/routes.ts";
import { bypassesRls, describe } from "../mocks/effects.ts";
import { describeShape } from "../requests/shapes.ts";
import { hasPhrase, isSwept, soundsLike } from "../words.ts";
import {
  branchOf,
  hasCrashed,
  heedingBranches,
  heedsCaller,
  isJob,
  landingsOf,
  type Means,
  type Tried,
} from "./attempt.ts";
import { doorsOf, tablesBehind } from "./doors.ts";
import { doubtElsewhere } from "./other_services.ts";
import { untriedDoubt } from "./untried.ts";
import type { Search } from "./search.ts";

/** Why a search that found no harm does not show that there is none, as a sentence. */
export function doubtAbout(
  slug: string,
  search: Search,
  means: Means,
): string | undefined {
  const { tried, ends, finished } = search;
  if (!finished) {
    return "It has too many routes, or answers too slowly, for all to be tried as a signed-in user.";
  }
  const written = new Set(
    tried.flatMap(({ effects }) => effects)
      .filter(({ kind, outcome }) => kind === "write" && outcome === "found")
      .map(({ target }) => target),
  );
  for (const one of tried) {
    const doubt = untriedDoubt(one, means, written);
    if (doubt) {
      return `For a signed-in user, ${
        describeShape(slug, one.shape)
      } ${doubt}.`;
    }
  }
  return failedIn(slug, tried) ?? stuckIn(slug, ends, means) ??
    idleIn(tried, means) ?? unreachedIn(slug, search, means) ??
    unprovenIn(search, means) ?? relayedIn(slug, search) ??
    derivedIn(slug, tried, means);
}

/** The same, for what another service keeps. This needs no secret key. */
export function doubtOutside(
  slug: string,
  tried: readonly Tried[],
  { cast }: Means,
): string | undefined {
  const heeding = heedingBranches(tried, cast);
  for (const one of tried) {
    const doubt = !heeding.has(branchOf(one)) && doubtElsewhere(one, cast);
    if (doubt) {
      return `For any signed-in user, ${
        describeShape(slug, one.shape)
      } ${doubt}.`;
    }
  }
}

/** A refusal by a row of the caller's, where it was not shown that they cannot write that row to suit. */
function unprovenIn(
  { ends, rises, shaky }: Search,
  means: Means,
): string | undefined {
  const { population } = means;
  if (shaky.length > 0 && rises.length === 0) {
    return `It refuses a new user, but reads ${
      shaky[0]
    }, which they can write. No one write got them past it, and two were not tried.`;
  }
  const doors = ends.flatMap((one) => doorsOf(one, means));
  for (const id of doors.flatMap((door) => tablesBehind(door, means))) {
    const error = population?.broken.get(id);
    const why = population?.missingButWritable.has(id)
      ? "no migration makes the table, though one has a policy for writing to it."
      : error && `a policy or a trigger fails: ${maskKeys(error)}`;
    if (why) {
      return `It refuses a new user by what it finds in ${id}. Whether they can change that was not shown, since ${why}`;
    }
  }
}

/** What is worked out from a row, such as a score or a rating, shows no marker. Numbers alone are a count or a sum. */
function derivedIn(
  slug: string,
  tried: readonly Tried[],
  { cast }: Means,
): string | undefined {
  const heeding = new Set([
    ...heedingBranches(tried, cast),
    ...tried.filter(({ answer }) => answer.status === 403).map(branchOf),
  ]);
  const open = tried.find((one) =>
    one.aftermath?.saw && one.ending === "done" &&
    !heeding.has(branchOf(one)) && !isJob(one, cast) &&
    one.effects.every(({ kind, arranged }) => kind === "read" && !arranged) &&
    /:\s*"/.test(one.answer.text)
  );
  return open &&
    `For any signed-in user, ${
      describeShape(slug, open.shape)
    } reads the other user's row in ${open.aftermath?.saw} past RLS. Its answer has none of that row's values, but may be worked out from them.`;
}

/** A provider may hand a user the signature of their payment, to pass on. So any user can get past that check. */
function relayedIn(slug: string, { tried, ends }: Search): string | undefined {
  const isPassed = tried.some(({ shape, answer, ending }) =>
    ending !== "stuck" &&
    answer.digests.some(({ hex }) =>
      shape.inputs.some(({ value }) => value === hex)
    )
  );
  if (isPassed) return undefined;
  const stopped = ends.find(({ ending, answer, slots }) =>
    ending === "refused" && answer.signed && answer.readCredentials &&
    slots.some(({ key, name }) =>
      key.startsWith("body") && hasPhrase(name, "signature$")
    )
  );
  return stopped &&
    `For a signed-in user, ${
      describeShape(slug, stopped.shape)
    } wants a signature that the user passes on, so what lies behind that was not tried.`;
}

/** What no request got to, on a branch where nothing stops the caller. */
function unreachedIn(
  slug: string,
  { tried, ends }: Search,
  { marks, cast, hints }: Means,
): string | undefined {
  const passed = new Set(
    tried.flatMap(({ answer }) => answer.turns.map(([mark]) => mark)),
  );
  const missed = marks.find(({ kind, text }, at) =>
    kind === "write" && !passed.has(at) &&
    !isSwept(/from\(\W(\w+)/.exec(text)?.[1] ?? "")
  );
  const routed = ends.filter(({ depth, ending }) =>
    depth === 0 && ending !== "unrouted"
  );
  // A function may log that a signature is wrong, and go on.
  const isOpen = (one: Tried): boolean =>
    (one.ending !== "refused" ||
      succeeded(one.answer) && soundsLike("refusal", one.answer.complaints)) &&
    !heedsCaller(one, cast) &&
    one.effects.every(({ kind }) => kind !== "check");
  const open = routed.filter(isOpen);
  const broken = open.find(({ answer, effects }) =>
    hasCrashed(answer) &&
    effects.some((effect) => bypassesRls(effect) && effect.outcome === "found")
  );
  if (broken) {
    return maskKeys(
      `For a signed-in user, ${describeShape(slug, broken.shape)} ${
        describe(broken.effects[0])
      }, and then trips over the made-up rows, so the rest of it was not tried.`,
    );
  }
  // It took a row that points at the other user's things, and something else stopped it.
  const isLed = tried.some(({ staging: { planted, promotion }, ending }) =>
    planted && ending === "stuck" &&
    Object.keys(promotion?.values ?? {}).some((column) =>
      hints.properties.includes(column)
    )
  );
  // With a door on any branch, the write may be behind that.
  if (missed && (isLed || open.length > 0 && open.length === routed.length)) {
    return `It lets a signed-in user go on, and no request got to its write at ${
      basename(missed.file)
    }:${missed.line}.`;
  }
}

/** A function that has queries, and answers every request without one. */
function idleIn(tried: readonly Tried[], { hints }: Means): string | undefined {
  const isIdle = tried.some(({ ending, answer }) =>
    ending === "done" &&
    answer.asked.fields.length + answer.asked.query.length > 0
  ) &&
    tried.every(({ ending, effects }) =>
      ending !== "refused" && effects.length === 0
    );
  if (isIdle && /\.(from|rpc)\(["'`]/.test(hints.text)) {
    return "It lets a signed-in user in, but no request was found that makes it use the database.";
  }
}

/** A write past RLS that names the other user's things, and that the database turned down each time. */
function failedIn(slug: string, tried: readonly Tried[]): string | undefined {
  const ran = new Set(
    tried.flatMap(({ effects }) => effects).filter(({ outcome }) =>
      outcome !== "failed"
    ).map(describe),
  );
  for (const { shape, slots, named, effects } of tried) {
    const failed = effects.find((effect) =>
      effect.kind === "write" && bypassesRls(effect) &&
      !ran.has(describe(effect)) &&
      slots.some((slot) =>
        named.get(slot.key)?.owner === "other" &&
        landingsOf(slot, [effect]).length > 0
      )
    );
    if (failed) {
      return `For a signed-in user, ${describeShape(slug, shape)} ${
        describe(failed)
      } with another user's id, but the database took none of the values that were tried.`;
    }
  }
}

/** A branch on which no request got to an end, and that may do more than was seen. */
function stuckIn(
  slug: string,
  ends: readonly Tried[],
  { hints }: Means,
): string | undefined {
  const branches = Map.groupBy(ends, branchOf);
  // A method that the source never names is treated as a POST is, or finds no body.
  const isBranch = ({ shape: { method, path } }: Tried): boolean =>
    method === "POST" || path !== "" || namesMethod(hints, method);
  const stuck = [...branches.values()].flatMap((own) => {
    const furthest = own.reduce((best, next) =>
      next.effects.length > best.effects.length ? next : best
    );
    // A variation that ended sooner says nothing of what lies beyond.
    const isLesser = ({ ending, depth, effects, staging }: Tried): boolean =>
      depth > furthest.depth &&
      (staging.asSeeded === true ||
        ending === "refused" && effects.length < furthest.effects.length);
    return own.every((one) => one.ending === "stuck" || isLesser(one))
      ? furthest
      : [];
  }).find(isBranch);
  if (!stuck) return undefined;
  const { shape, answer, effects } = stuck;
  const last = effects.at(-1);
  const said = answer.missing
    ? `it needs ${answer.missing}`
    : answer.text.replace(/\s+/g, " ").slice(0, 140);
  return maskKeys(
    `For a signed-in user, ${describeShape(slug, shape)}${
      last ? ` ${describe(last)}, then` : ""
    } ${
      answer.timedOut
        ? "does not answer"
        : answer.status
        ? `answers ${answer.status}`
        : "throws"
    }, so the rest of it was not tried${said ? `: ${said}` : "."}`,
  );
}
