import type { SourceHints } from "../hints/source_hints.ts";
import { isCredential, soundsLike } from "../words.ts";
import {
  type Circumstances,
  type Effect,
  holds,
  type Landing,
} from "./effects.ts";

/** What a function did in the project, by the Data API, Storage or SQL. */
export interface Access extends
  Required<
    Pick<Effect, "verb" | "target" | "role" | "landings" | "outcome">
  > {
  /** `alter` is any write that can touch a row which is there already. */
  readonly action: "read" | "add" | "alter";
  readonly arranged?: boolean;
  readonly syntax?: Effect["syntax"];
  /** Whether it did touch such a row, or may have. */
  readonly altered: boolean;
}

/** What an access counts as. */
export function effectOf(
  { action, altered, ...access }: Access,
  call: Circumstances,
  hints: SourceHints,
): Effect {
  const { target, landings, outcome } = access;
  const picking = landings.filter(({ use }) => use !== "write");
  const written = landings.filter(({ use, value }) =>
    use === "write" && value.length > 7
  );
  const hasInput = (some: readonly Landing[]): boolean =>
    some.some(({ value }) => call.inputs.some((input) => holds(value, input)));
  // A rate limit's key names the caller, and proves nothing of them. None is picked by a row's id.
  const isLimit = soundsLike("limit", target) &&
    !hasInput(picking.filter(({ column }) => column === "id"));
  const isCheck = outcome === "denied" ||
    !isLimit && !(outcome === "found" && action !== "read") &&
      picking.some((landing) =>
        testsCredential(landing, outcome === "found", call, hints)
      );
  // A name clears no write by itself: that must also leave alone what was there, and what the caller names.
  const isNote = action === "read" ? isLimit : soundsLike("log", target) &&
    (action === "add" ||
      !altered && (isLimit ? !hasInput(written) : !hasInput(picking)));
  const mayBeLog = action === "add" &&
    !hasInput(landings.filter(({ value }) => value.length > 7));
  return {
    ...access,
    kind: isCheck
      ? "check"
      : isNote
      ? "note"
      : action === "read"
      ? "read"
      : "write",
    mayBeLog,
  };
}

function testsCredential(
  { table, column, value, use }: Landing,
  found: boolean,
  { guesses, credentials }: Circumstances,
  hints: SourceHints,
): boolean {
  // A table that gave a row has accepted the value. A routine may have answered "no".
  if (found && use === "filter") return false;
  if (
    guesses.includes(value) || credentials.some((one) => value.includes(one))
  ) return true;
  // Outside OAuth, a state is a status or a place.
  const isState = column === "state" && soundsLike("oauth", table);
  return (isState || isCredential(column)) && !hints.quotes(value);
}
