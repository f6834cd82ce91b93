import type { Database } from "../../local/database/mod.ts";
import type { Reading, Term } from "../../source/sql.ts";
import type { As, Harm, Population } from "../users/mod.ts";
import type { Routine, Schema } from "../users/schema.ts";
import { argumentsFor, calling } from "../users/routine_calls.ts";
import type { StepResult, Values } from "../users/trials.ts";
import { MARKER } from "../users/values.ts";
import type { Exposure } from "./catalog.ts";

/** What came of calling a security definer routine. */
export interface Calls {
  /** The calls that did harm, `anon`'s first. */
  readonly harmful: { as: As; args: Values; harms: Harm[] }[];
  /** Who was seen to be able to do nothing with it that needs a look. */
  readonly harmlessFor: As[];
}

/** Volatile, and yet they touch nothing. */
const RANDOM =
  /^(random|gen_random_\w+|gen_salt|uuid_generate_\w+|clock_timestamp)$/;

/** Calls each security definer routine as those who may, naming the other user's things. */
export async function callRoutines(
  database: Database,
  population: Population,
  exposures: readonly Exposure[],
): Promise<Map<string, Calls>> {
  const { schema } = population;
  const { rows } = await database.postgres.query<{ name: string }>(
    `select proname as name from pg_catalog.pg_proc where proname in (select json_array_elements_text($1))
     group by 1 having bool_and(provolatile <> 'v') and proname !~ '^(current_setting|pg_.*|.*_to_xml.*)$'`,
    [[
      ...new Set(
        schema.routines.flatMap(({ readings }) =>
          readings.flatMap(({ outside }) => [...outside])
        ),
      ),
    ]],
  );
  const pure = new Set(rows.map(({ name }) => name));
  const called = new Map<string, Calls>();
  for (const { name, roles } of exposures) {
    const routine = schema.routines.find(({ signature }) => signature === name);
    if (!routine) continue;
    const readings = [...schema.through(routine.readings)];
    const outside = readings.flatMap(({ outside }) => [...outside])
      .filter((name) => !pure.has(name) && !RANDOM.test(name));
    const callers = roles.map((role): As => role === "anon" ? role : "caller");
    if (
      outside.length === 0 &&
      readings.every(({ relations }) => relations.size === 0)
    ) {
      called.set(name, { harmful: [], harmlessFor: callers });
    } else if (!outside.some((name) => name.startsWith("pg_sleep"))) {
      // One that stops the database is reported as if it had not been called, and so are those after it.
      await call(database, population, routine, callers, outside.length > 0)
        .then((calls) => called.set(name, calls), () => {});
    }
  }
  return called;
}

async function call(
  database: Database,
  population: Population,
  routine: Routine,
  callers: As[],
  actsUnseen: boolean,
): Promise<Calls> {
  const { reach, schema, judge } = population;
  const { theirs, mixed, namesThings } = argumentsFor(population, routine);
  const calls: Calls = { harmful: [], harmlessFor: [] };
  const checks = checksIn(schema, routine);
  const [[byOwner]] = await reach.run([[
    {
      ...calling(routine, theirs[0]),
      role: "authenticated",
      user: reach.rows.people.other.id,
    },
  ]]);
  const own = JSON.stringify(
    population.rows.filter(({ owner }) => owner === "caller"),
  );

  for (const as of callers) {
    const all = as === "anon" ? theirs : [...theirs, ...mixed];
    const steps = all.map((args) => ({
      ...calling(routine, args),
      ...reach.actor(as),
    }));
    const outcomes = (await reach.run(steps.map((step) => [step]))).flat();
    for (const [index, { value, error, changes }] of outcomes.entries()) {
      const told = {
        as,
        sent: JSON.stringify(all[index]),
        left: JSON.stringify([value, error?.message]),
      };
      if (changes.length === 0 && judge.leaked(told).length === 0) continue;
      await using scratch = database.scratch();
      await population.perform(scratch, [steps[index]]);
      const harms = await population.harmsIn(scratch, told);
      if (harms.length > 0) calls.harmful.push({ as, args: all[index], harms });
    }

    // For anon, it is enough that it asks whether anybody is signed in.
    const line = as === "anon" ? checks.asks : checks.compares;
    const isQuiet = ({ changes, value }: StepResult, index: number): boolean =>
      changes.length === 0 &&
      (JSON.stringify(value ?? "").match(MARKER) ?? []).every((marker) =>
        own.includes(marker) || steps[index].sql.includes(marker) ||
        JSON.stringify([...population.baselines[as].visible.values()]).includes(
          marker,
        )
      );
    const isChecked = ({ error }: StepResult): boolean => {
      if (!error) return !actsUnseen && checks.compares < Infinity;
      const frames = error.context.split("\n");
      const at = frames.findLast((frame) =>
        frame.includes(`${routine.name}(`) && frame.startsWith("PL/")
      );
      return / at (RAISE|ASSERT)$/.test(frames[0])
        ? line <= Number(/ line (\d+) /.exec(at ?? "")?.[1] ?? 1)
        : as === "anon" && error.code === "23502" && line < Infinity;
    };
    // What writes past RLS for whoever calls, and names nothing, checks nobody.
    const servesAll = as === "caller" && !namesThings &&
      byOwner.changes.length > 0;
    const named = outcomes.slice(0, theirs.length);
    if (!servesAll && named.every(isQuiet) && named.some(isChecked)) {
      calls.harmlessFor.push(as);
    }
  }
  return calls;
}

/** The first line at which a routine asks who calls, and the first at which it compares that with something. */
function checksIn(
  { through }: Schema,
  { readings }: Routine,
): { asks: number; compares: number } {
  const links = [...through(readings)].flatMap(({ links }) => links);
  const identity = new Set<Term>(
    [...through(readings)].flatMap(({ terms }) => [...terms]).filter((term) =>
      term.startsWith("claim:") && term !== "claim:user_metadata"
    ),
  );
  for (const term of identity) {
    for (const [target, source, how] of links) {
      if (
        how === "assigned" && source === term && target.startsWith("variable:")
      ) identity.add(target);
    }
  }
  const firstLine = (has: (reading: Reading) => boolean): number =>
    Math.min(
      ...readings.filter((part) => [...through([part])].some(has)).map((
        { line },
      ) => line),
    );
  return {
    asks: firstLine(({ terms }) => !terms.isDisjointFrom(identity)),
    // Every user's role is `authenticated`, so to ask for that tells no two apart.
    compares: firstLine(({ links }) =>
      links.some(([a, b, how]) =>
        how === "compared" && (identity.has(a) || identity.has(b)) &&
        ![a, b].some((term) => /^constant:(authenticated|anon)$/.test(term))
      )
    ),
  };
}
