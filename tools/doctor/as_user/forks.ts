// A function often acts only at some hour, or on rows that meet a test of its own. A live project
// has such hours and rows, so a condition on nothing else is sent the way that no request took.
import { judge, looksAtCaller } from "../explore/judge.ts";
import { ACCOUNTS } from "../mocks/auth.ts";
import { soundsLike } from "../words.ts";
import {
  type Attempt,
  heedsCaller,
  type Means,
  type Tried,
} from "./attempt.ts";

const MAX_FORCED = 40;

/** Follows each such way, from the calls that got furthest, until one does harm. `follow` adds to `tried`. */
export async function forceForks(
  tried: () => readonly Tried[],
  follow: (attempt: Attempt) => Promise<void>,
  means: Means,
): Promise<void> {
  const taken = new Set<string>();
  const queue: Tried[] = [];
  const takeIn = (): void => {
    const more = tried().slice(queue.length);
    more.flatMap(({ answer }) => answer.turns).forEach((turn) =>
      taken.add(String(turn))
    );
    queue.push(...more.sort((a, b) => b.effects.length - a.effects.length));
  };
  let left = MAX_FORCED;
  takeIn();
  for (const one of queue) {
    for (const attempt of otherWays(one, taken, means)) {
      if (
        left-- === 0 || queue.some((one) => one.isHarmful)
      ) return;
      await follow(attempt);
      takeIn();
    }
  }
}

/** Whether a forced way makes accounts or admins. That is a set-up, which a live project has behind it. */
export function isFirstRun({ staging, effects, aftermath }: Tried): boolean {
  return staging.forced !== undefined &&
    (effects.some(({ verb, target }) =>
      verb === "creates" && target === ACCOUNTS
    ) ||
      aftermath?.harms.some(({ kind }) => kind === "raises") === true);
}

/** The same request, for each such condition that it met. `taken` are the turns that need no forcing. */
function otherWays(
  tried: Tried,
  taken: ReadonlySet<string>,
  { marks, cast }: Means,
): Attempt[] {
  const { shape, named, staging, effects, answer } = tried;
  // A row that says who the caller is may be a check of theirs, and what failed here fails anywhere.
  const mayBeCheck = judge(tried) === "refused" &&
      (answer.status > 400 || looksAtCaller(tried)) ||
    effects.some(({ kind }) => kind === "check") ||
    effects.at(-1)?.outcome === "failed" ||
    heedsCaller(tried, cast, ["read"]);
  return mayBeCheck ? [] : answer.turns.flatMap(([mark, outcome]) => {
    const { leadsOn, text } = marks[mark];
    const turn = [mark, !outcome] as const;
    return leadsOn.includes(!outcome) && !taken.has(String(turn)) &&
        !soundsLike("shared", text)
      ? {
        shape,
        named,
        staging: { ...staging, forced: [...staging.forced ?? [], turn] },
        depth: Infinity,
      }
      : [];
  });
}
