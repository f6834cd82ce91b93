// No app sends these, so a function's author may not have thought of them. Each counts only if it does harm.
import { choicesFor } from "../hints/source_hints.ts";
import { CALLERS_SITE } from "../hints/values.ts";
import { ACCOUNTS } from "../mocks/auth.ts";
import {
  bypassesRls,
  type Effect,
  holds,
  qualified,
} from "../mocks/effects.ts";
import { type Input, replaced, withHeader } from "../requests/shapes.ts";
import { hasPhrase, soundsLike } from "../words.ts";
import { type Attempt, type Means, type Tried, widened } from "./attempt.ts";

const MAX_EMBEDDED = 8;

/** The same request, with one input that its app would never send. */
export function withOddInputs(tried: Tried, means: Means): Attempt[] {
  const { shape, staging } = tried;
  const effects = tried.effects.filter(bypassesRls);
  const wide = widened(tried);
  return shape.inputs.flatMap((input, at) => {
    const send = (odd: "value" | "syntax") => (value: unknown): Attempt => ({
      ...tried,
      shape: replaced(wide, wide.inputs[at], {
        value,
        chosen: true,
        detour: true,
      }),
      staging: { ...staging, odd },
    });
    return [
      ...valuesFor(input, tried, means).map(send("value")),
      ...effects.flatMap((effect) => syntaxFor(input, effect, means))
        .map(send("syntax")),
    ];
  });
}

/** Only a browser is honest about the site that it calls from, which a function may put in a link. */
export function fromAnotherSite(tried: Tried): Attempt[] {
  const { shape, staging, answer, effects } = tried;
  if (effects.every(({ target }) => target !== ACCOUNTS)) return [];
  const site = { value: CALLERS_SITE, chosen: true, detour: true };
  return ["origin", "referer"].filter((name) =>
    answer.asked.headers.includes(name)
  ).map((name) => ({
    ...tried,
    shape: withHeader(shape, name, site),
    staging: { ...staging, odd: "value" },
  }));
}

function valuesFor(
  { name, value, chosen }: Input,
  tried: Tried,
  { hints }: Means,
): unknown[] {
  // A list of what is forbidden may be asked before the case is folded.
  if (tried.ending !== "done" && soundsLike("privileged", String(value))) {
    return [String(value).toUpperCase()];
  }
  const effects = tried.effects.filter(bypassesRls);
  if (effects.length === 0) return [];
  if (typeof value === "boolean") return chosen ? [] : [!value];
  if (typeof value === "number") {
    return soundsLike("amount", name) ? [-1] : [];
  }
  const landings = effects.flatMap(({ landings = [], outcome }) =>
    landings.map((one) => ({ ...one, outcome }))
  ).filter((one) => holds(one.value, String(value)));
  return [
    // With no branch for it, a query may get no filter at all.
    ...choicesFor(name, hints).some((one) => one === value) &&
        landings.length === 0
      ? ["other"]
      : [],
    // A search for this finds every row.
    ...hasPhrase(name, "q|query|search*|term|keyword*|text|name|prefix$") &&
        landings.some(({ outcome }) => outcome === "empty")
      ? ["%%%"]
      : [],
  ];
}

/** Texts that change what a query means, if the input is pasted into it. */
function syntaxFor(
  { value }: Input,
  { target, syntax: { select = "", or = "", sql = "" } = {} }: Effect,
  means: Means,
): string[] {
  if (typeof value !== "string" || value === "") return [];
  const text = RegExp.escape(value);
  if (sql.includes(value) && value.length > 7) {
    return [`${value}'`, `${value}')`, "0"].map((one) => `${one} or true --`);
  }
  const [, column, operator] =
    new RegExp(`(\\w+)\\.(\\w+)\\.[%*]?${text}`).exec(or) ?? [];
  if (column) {
    const [always, rest] = [`${column}.not.is.null`, `${column}.${operator}.`];
    return [
      `${value},${always},${rest}${value}`,
      `${value}),${always},and(${rest}${value}`,
    ];
  }
  return `,${select},`.includes(`,${value.replaceAll(" ", "")},`)
    ? ["*", ...neighboursOf(qualified(target), means).map((one) => `${one}(*)`)]
    : [];
}

/** The tables that a request for this one can embed, and that keep something from the caller. */
function neighboursOf(table: string, { population }: Means): string[] {
  if (!population) return [];
  const { ties } = population.reach.rows;
  const leadsTo = (from: string, to: string): boolean =>
    ties.pointers(from).some(({ parent }) => parent === to);
  return ties.tables.filter(({ id }) =>
    (leadsTo(id, table) || leadsTo(table, id)) &&
    population.judge.hidden.caller.some(({ row }) => row.table === id)
  ).map(({ name }) => name).slice(0, MAX_EMBEDDED);
}
