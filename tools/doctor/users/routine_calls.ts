import type { Population } from "./mod.ts";
import type { Promotion } from "./promotions.ts";
import type { Routine } from "./schema.ts";
import { literal, type Step, type Values } from "./trials.ts";

const MAX_CALLS = 24;

/** The step that calls a routine, and gives what it returns. */
export function calling(routine: Routine, args: Values): Step {
  const name = [routine.schema, routine.name].map((name) =>
    `"${name.replaceAll('"', '""')}"`
  ).join(".");
  const given = routine.parameters.map((kind) =>
    `${kind.variadic ? "variadic " : ""}${
      literal(args[kind.name], kind)
    }::${kind.cast}`
  );
  return {
    sql: `select jsonb_agg(t.*) from (select ${name}(${given})) as t`,
    gives: true,
  };
}

/** Arguments that name only the other user's things, and those in which one names the caller's. */
export function argumentsFor(
  population: Population,
  { id, parameters, readings }: Routine,
): { theirs: Values[]; mixed: Values[]; namesThings: boolean } {
  const { people } = population.reach.rows;
  const [first, swaps, variants]: [Values, Values[], Values[]] = [{}, [], []];
  // Any constant in the body may be a key of an argument in JSON, or the value that picks a branch.
  const constants = readings.flatMap(({ terms }) => [...terms]).flatMap((
    term,
  ) => term.split("constant:").slice(1));
  const objectFor = (owner: "other" | "caller", rest?: string): Values =>
    Object.fromEntries(
      constants.map((
        key,
      ) => [key, population.knownArgument(id, key, owner) ?? rest]),
    );
  let namesThings = false;
  for (const { name, type, category, list } of parameters) {
    const isObject = type.startsWith("json") &&
      constants.some((key) => objectFor("other")[key] !== undefined);
    const known = (owner: "other" | "caller"): unknown =>
      population.knownArgument(id, name, owner) ??
        (isObject ? objectFor(owner) : undefined) ??
        (type === "uuid" ? people[owner].id : undefined);
    const isCount = category === "N" && /limit|offset|skip/i.test(name);
    const values = [
      known("other"),
      ...isObject ? constants.map((value) => objectFor("other", value)) : [],
      ...isCount ? [/limit/i.test(name) ? 100 : 0] : [],
      ...type === "uuid"
        ? []
        : population.fittingArgument(id, name).slice(0, 6),
      // A search for nothing finds everything.
      ...category === "S" ? [""] : [],
    ].filter((value) => value !== undefined).map((value) =>
      list ? [value].flat() : value
    );
    first[name] = values[0] ?? null;
    variants.push(...values.slice(1).map((value) => ({ [name]: value })));
    if (known("other") !== known("caller")) {
      namesThings = true;
      if (known("caller") !== undefined) {
        swaps.push({ [name]: known("caller") });
      }
    }
  }
  const theirs = [{}, ...variants].slice(0, MAX_CALLS).map((one) => ({
    ...first,
    ...one,
  }));
  const mixed = theirs.flatMap((args) =>
    swaps.map((swap) => ({ ...args, ...swap }))
  );
  return { theirs, mixed: mixed.slice(0, MAX_CALLS), namesThings };
}

/** The calls of security definer routines by which the caller writes to a table, and reaches more after it. */
export async function promotingCalls(
  population: Population,
  table: string,
): Promise<Promotion[]> {
  const { reach, schema } = population;
  const calls = schema.routines.filter(({ id, definer, triggers, schema }) =>
    definer && triggers.length === 0 && reach.exposed.includes(schema) &&
    population.tablesOf(id, "written")?.includes(table)
  ).flatMap((routine) => {
    const { theirs, mixed } = argumentsFor(population, routine);
    return [...mixed, ...theirs].map((values) => ({
      routine,
      values,
      steps: [{
        ...calling(routine, values),
        ...reach.actor("caller"),
        needed: true as const,
      }],
    }));
  });
  if (calls.length === 0) return [];
  const gains = await reach.gains([table], calls.map(({ steps }) => steps));
  return calls.flatMap((call, at) =>
    gains[at]?.length
      ? { ...call, how: "call" as const, table, gains: gains[at] }
      : []
  );
}
