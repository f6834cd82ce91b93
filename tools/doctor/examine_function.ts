import { messageOf } from "../lib/command.ts";
import { maskKeys } from "../lib/secrets.ts";
import type { Means } from "./as_user/attempt.ts";
import { harmsWithoutAccount, tryAsUser } from "./as_user/mod.ts";
import type { Search } from "./as_user/search.ts";
import { summaryOf, worstOf } from "./as_user/summary.ts";
import { type Calls, withoutRoutine } from "./function_evidence.ts";
import type { Result } from "./explore/every_caller.ts";
import { explore } from "./explore/explore.ts";
import { boot } from "./explore/send.ts";
import type { Bootable } from "./explore/start.ts";
import { variableSets } from "./hints/values.ts";
import type { Premises } from "./mocks/backend.ts";
import { createMocks } from "./mocks/mod.ts";

/** The temporary folder of a file's marked copy, which means nothing to a reader. */
const MARKED_COPY = /file:\S*\/keygate-\w+\/[\da-f]{16}\//g;

/** Boots one function, calls it as everybody, and then as a user who names another user's things. */
export async function examineFunction(
  own: Bootable,
  functions: readonly Bootable[],
  known: Omit<Means, "population">,
  premises: Promise<Premises> | undefined,
): Promise<Calls> {
  const { slug } = own;
  const { cast, hints } = known;
  const mocks = createMocks(cast, hints, premises);
  const results: Result[] = [];
  const search: Search = {
    tried: [],
    ends: [],
    rises: [],
    shaky: [],
    finished: true,
  };
  let means: Means = { ...known, population: undefined };
  let cutShort: string | undefined;
  let needsAccount = true;
  let stage = "";
  try {
    for (const variables of variableSets(hints)) {
      stage = "It does not boot";
      await using booted = await boot(own, functions, cast, mocks, variables);
      stage = "A call brought it down";
      if (!await explore(slug, hints, cast, booted.send, results)) {
        cutShort =
          "It has too many routes, or answers too slowly, for all to be tried.";
      }
      means = { ...known, population: (await premises)?.population };
      await tryAsUser(booted.send, means, results, search);
      const { intrusion } = worstOf(slug, search.tried, means);
      if (
        intrusion &&
        await harmsWithoutAccount(intrusion.tried, booted.send, means)
      ) needsAccount = false;
    }
  } catch (error) {
    cutShort = `${stage}: ${
      maskKeys(messageOf(error)).replace(MARKED_COPY, "").split("\n")[0].slice(
        0,
        300,
      )
    }`;
  }
  return {
    results: withoutRoutine(results),
    cutShort,
    asUser: summaryOf(slug, search, means),
    needsAccount,
  };
}
