// Many tables are made in the dashboard, and are in no migration. There the calls alone decide.
import { MADE_UP } from "../mocks/made_up_rows.ts";
import {
  bypassesRls,
  describe,
  type Effect,
  type Landing,
  qualified,
} from "../mocks/effects.ts";
import { hasPhrase, isSwept, isUserColumn, soundsLike } from "../words.ts";
import {
  heedsCaller,
  inputsIn,
  isAboutCaller,
  isJob,
  type Means,
  namesCaller,
  type Tried,
} from "./attempt.ts";

/** A call past RLS that could not be tried, and that reaches rows with no regard to who asked. */
export function pickedIn(
  tried: Tried,
  { cast, hints, userColumns, population }: Means,
): Effect | undefined {
  const { effects, answer, aftermath, shape } = tried;
  if (
    namesCaller(tried, cast) ||
    heedsCaller(tried, cast, ["read", "write", "outside"])
  ) {
    return undefined;
  }
  // What neither the caller nor another service has pointed at is everybody's.
  const isEverybodys = isJob(tried, cast) &&
    effects.find(({ kind }) => kind !== "note")?.kind !== "outside";
  // A request may fail here on one column or embedding, of rows that are no secret.
  const untried = untriedIn(tried).filter(({ kind, target }) =>
    kind !== "read" || !population?.isShown(qualified(target))
  );
  // What goes to another service may be a catalogue's, or meant for the admins, unless it leads to a user.
  const isPersonal =
    (untried.some(({ landings = [] }) =>
      landings.some((one) => one.use === "filter" && namesUser(one))
    ) || isEverybodys && aftermath?.left.includes(`${MADE_UP}@`) === true) &&
    !untried.some(({ target }) => soundsLike("privileged", target));
  const left = isPersonal ? aftermath?.left ?? "" : answer.whole;
  const picks = (effect: Effect, landing: Landing): boolean =>
    ({
      write: namesUser(landing),
      argument: hasPhrase(landing.table, "sql"),
      filter: !soundsLike("secretColumn", landing.column) &&
        touchesRows(effect, left),
    })[landing.use];
  const isUsers = ({ kind, target }: Effect): boolean =>
    isPersonal ||
    kind === "write" &&
      (userColumns.some(({ table }) => table === target) ||
        population?.reach.rows.ties.tied.has(qualified(target)) === true ||
        hints.properties.some((name) =>
          shape.inputs.every((input) => input.name !== name) &&
          (["userColumn", "address", "phone"] as const).some((kind) =>
            soundsLike(kind, name)
          )
        ));
  return untried.find((effect) =>
    isEverybodys && isUsers(effect) && !isSwept(effect.target) &&
      touchesRows(effect, left) ||
    inputsIn(effect, tried, cast).some((landing) => picks(effect, landing))
  );
}

/** Any other such call that may reach another's rows, as the end of a sentence. `written` is what some call was seen to write. */
export function untriedDoubt(
  tried: Tried,
  means: Means,
  written: ReadonlySet<string>,
): string | undefined {
  const { cast } = means;
  const { effects, staging, answer } = tried;
  const open =
    untriedIn(tried).find((effect) =>
      staging.due
        ? effects.slice(effects.indexOf(effect)).some(({ kind }) =>
          kind === "write" || kind === "outside"
        )
        : inputsIn(effect, tried, cast).length > 0 ||
          (effect.isBroken || touchesRows(effect, answer.whole)) &&
            !isAboutCaller(effect, cast)
    ) ?? untriedIn(tried).find((effect) =>
      mayWrite(effect, tried, means) && !written.has(effect.target) &&
      !heedsCaller(tried, cast)
    );
  return open &&
    `${describe(open)}, ${
      open.kind === "outside"
        ? "with an id that the caller gave"
        : open.isBroken
        ? "which fails, since no migration makes the foreign key that it embeds by"
        : "which could not be tried on another user's data, since no migration makes it or no row fitted"
    }`;
}

/** Whether it is a routine that writes once rows are due. One that could not run may write anything. */
function mayWrite(
  { verb, kind, target }: Effect,
  { staging }: Tried,
  { population }: Means,
): boolean {
  if (!verb.endsWith("RPC") || kind !== "read" || isSwept(target)) return false;
  if (!staging.due) return true;
  const written = population?.tablesOf(qualified(target), "written");
  return written?.some((table) => !isSwept(table)) ?? true;
}

function untriedIn({ effects }: Tried): Effect[] {
  return effects.filter((effect) =>
    effect.outcome === "untried" && bypassesRls(effect) &&
    effect.kind !== "note"
  );
}

/** Whether it changes rows that were there, or reads some of which a part is in `left`. */
function touchesRows({ kind, verb }: Effect, left: string): boolean {
  return kind === "write"
    ? !verb.startsWith("inserts")
    : kind === "read" && left.includes(MADE_UP);
}

function namesUser({ table, column }: Landing): boolean {
  return isUserColumn(table, column);
}
