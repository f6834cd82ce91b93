import {
  type Result,
  type Send,
  sendAsEverybody,
} from "../explore/every_caller.ts";
import { gist, judge, keygateCode } from "../explore/judge.ts";
import { isAnybody } from "../mocks/credentials.ts";
import { describe, isSupposed } from "../mocks/effects.ts";
import type { Shape } from "../requests/shapes.ts";
import { concluded, type Means, type Tried } from "./attempt.ts";
import { lossElsewhere } from "./other_services.ts";
import { pickedIn } from "./untried.ts";
import { type Search, searchAsUser } from "./search.ts";

const MAX_REPLAYS = 12;

/**
 * Goes on from where the calls of strangers ended, as a user who names another's things.
 * It adds to `search` and to `results` as it goes, so that a crash loses nothing.
 */
export async function tryAsUser(
  send: Send,
  means: Means,
  results: Result[],
  search: Search,
): Promise<void> {
  const { callers } = means.cast;
  const own = results.filter(({ caller }) => caller === "user");
  if (own.every(({ answer }) => keygateCode(answer) && answer.status < 429)) {
    return;
  }
  // A function may turn every user away, and let in whoever sends no token at all.
  const credentials = (own.find(({ verdict }) => verdict !== "refused") ??
    results.find(({ caller, verdict }) =>
      verdict === "worked" && means.guests.includes(caller)
    ))?.credentials ??
    callers.user[0];
  const starts = new Set(
    results.filter(({ superseded, verdict }) =>
      !superseded && verdict !== "unrouted"
    ).map(({ shape }) => shape),
  );
  const before = search.tried.length;
  const refusals = new Set(
    own.filter(({ verdict }) => verdict === "refused").map(({ answer }) =>
      gist(answer)
    ),
  );
  await searchAsUser([...starts], credentials, refusals, send, means, search);

  // Strangers know the same ids, so what worked for the user is tried by them too.
  const shown = new Set(
    results.filter(({ caller, verdict }) =>
      isAnybody(caller) && verdict === "worked"
    ).flatMap(({ effects }) => effects.map(describe)),
  );
  let replays = 0;
  for (
    const tried of search.tried.slice(before).toSorted((a, b) =>
      b.effects.length - a.effects.length
    )
  ) {
    const { shape, staging, effects } = tried;
    const news = effects.filter((effect) =>
      effect.kind !== "check" && !shown.has(describe(effect))
    );
    if (
      news.length === 0 || !callers.user.includes(credentials) ||
      isSupposed(staging) || staging.published || staging.ownSecret ||
      judge(tried) !== "worked" ||
      isShut(shape, results) || ++replays > MAX_REPLAYS
    ) continue;
    news.forEach((effect) => shown.add(describe(effect)));
    const everybody = await sendAsEverybody(
      shape,
      callers,
      new Set(Object.keys(callers)),
      (shape, credentials) => send(shape, credentials, staging),
    );
    results.push(...everybody.filter(({ verdict }) => verdict === "worked"), {
      ...tried,
      caller: "user",
      credentials,
      verdict: "worked",
      guarded: own.some(({ guarded }) => guarded),
    });
  }
}

/** Whether the same request does harm with the public key alone, or with less. */
export async function harmsWithoutAccount(
  tried: Tried,
  send: Send,
  means: Means,
): Promise<boolean> {
  const { cast, guests } = means;
  if (tried.staging.promotion || tried.staging.ownSecret) return false;
  for (const credentials of guests.flatMap((guest) => cast.callers[guest])) {
    const trial = await send(tried.shape, credentials, tried.staging);
    const again = concluded(tried, trial, cast);
    if (
      again.isHarmful || pickedIn(again, means) ||
      lossElsewhere(again, cast)
    ) return true;
  }
  return false;
}

/** Whether everybody without an account is refused on this route before their request is read. */
function isShut({ method, path }: Shape, results: readonly Result[]): boolean {
  const same = results.filter(({ shape, caller }) =>
    isAnybody(caller) && shape.method === method && shape.path === path
  );
  return same.length > 0 &&
    same.every(({ verdict, answer: { asked } }) =>
      verdict === "refused" && !asked.body &&
      asked.query.length +
            asked.headers.filter((name) => name !== "origin").length === 0
    );
}
