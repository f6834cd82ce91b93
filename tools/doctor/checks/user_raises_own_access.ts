import { riseIn } from "../as_user/rises.ts";
import { harmfulDefiners } from "../database/definers.ts";
import type { DatabaseClaim, DatabaseEvidence } from "../database/evidence.ts";
import {
  listed,
  pathTo,
  shown,
  WHO,
  withholding,
} from "../database/sentences.ts";
import { levelFor, type Population, type Promotion } from "../users/mod.ts";
import type { Routine } from "../users/schema.ts";
import { FILES } from "../users/ties.ts";
import { hasPhrase } from "../words.ts";
import type { Check } from "./check.ts";

/** A promotion that gains something: by the policies, or with the function `slug`. */
type Raise = Promotion & { readonly slug?: string };

export default {
  code: "user_raises_own_access",
  severity: 8.9,
  title: "A user can give themselves more access",
  inFunction(evidence) {
    const { project, asUser: { byMetadata } } = evidence;
    const level = levelFor(project, "caller");
    const written = riseIn(evidence);
    if (written) {
      return {
        level,
        problem:
          `${WHO.caller} sends ${written.request}, which writes ${written.what}. After that, ${written.result}.`,
        fix:
          "Check first that the caller is invited or is an admin, and take from the request only the columns that users may set.",
      };
    }
    return byMetadata && {
      level,
      problem: `It trusts user_metadata, which every user can set. With ${
        JSON.stringify(byMetadata.metadata, (name, value) =>
          hasPhrase(name, "id$") ? "<another's>" : value)
      } there, ${byMetadata.request} gets further than it does for a new user.`,
      fix:
        "Keep that in app_metadata, which only a secret key can set, or in a table that users cannot write.",
    };
  },
  inDatabase(evidence) {
    const { population, promotions, promoted, schema, catalog } = evidence;
    if (!population) return [];
    const raises: Raise[] = [
      ...promotions.filter(({ gains }) => gains.length > 0),
      ...promoted.map(({ promotion, slug }) => ({ ...promotion, slug })),
    ];
    const bySubject = Map.groupBy(
      raises.filter(({ how }) => how !== "call"),
      ({ how, values, table }) =>
        how === "sign-up" &&
          schema.routines.find(({ readings }) =>
            readings.some(({ terms }) =>
              terms.has(`metadata:${Object.keys(values)[0]}`)
            )
          ) || table,
    );
    const ofRoutines = harmfulDefiners(
      evidence,
      ({ kind }) => kind === "raises",
    ).map((claim) => ({
      ...claim,
      problem: claim.problem +
        alsoPassed(
          raises.filter(({ routine }) =>
            claim.subject === `database function ${routine?.signature}`
          ),
        ),
    }));
    return [
      ...ofRoutines,
      ...[...bySubject].filter(([subject]) =>
        // A table with no RLS is reported as that.
        !catalog.exposures.some(({ schema, bareName }) =>
          `${schema}.${bareName}` === subject
        )
      ).map(([subject, own]) => claimOn(subject, own, population, evidence)),
    ];
  },
} satisfies Check;

/** The sentence that names the functions which these raises get past, if there are any. */
function alsoPassed(raises: readonly Raise[]): string {
  const slugs = new Set(raises.flatMap(({ slug }) => slug ?? []));
  return slugs.size > 0
    ? ` Such a write also passes the check in ${[...slugs].join(", ")}.`
    : "";
}

function claimOn(
  subject: Routine | string,
  raises: Raise[],
  population: Population,
  { level }: DatabaseEvidence,
): DatabaseClaim {
  const { rows } = population.reach;
  // To read a catalogue once one has a profile, or has enrolled, is often meant.
  const isGrave = ({ slug, gains, values, table }: Raise): boolean =>
    slug !== undefined || gains.some(({ row, command }) =>
      row.owner === "other" || command !== "select"
    ) ||
    Object.keys(values).some((name) =>
      !rows.ties.pointerAt(table, name)
    );
  const { how, values, gains, slug, table: id } = raises.find(isGrave) ??
    raises[0];
  const table = rows.relation(id);
  const request = how === "update"
    ? `PATCH ${pathTo(population, table, rows.of(id, "caller")[0]?.values)} ${
      shown(population, values)
    }`
    : how === "insert"
    ? `POST ${pathTo(population, table)} with a row of their own${
      Object.keys(values).length > 0
        ? ` that has ${shown(population, values)}`
        : ""
    }`
    : `POST /auth/v1/signup with ${shown(population, { data: values })}`;
  const theirs = gains.filter(({ row }) => row.owner === "other");
  const won = theirs.length > 0 ? theirs : gains;
  const result = slug
    ? `function ${slug}, which had refused them, lets them in`
    : `they can ${
      listed(won.map(({ command }) => command === "select" ? "read" : command))
    } ${theirs.length > 0 ? "the other user's rows" : "rows"} in ${
      listed(won.map(({ row }) =>
        row.table === FILES ? `bucket ${row.values.bucket_id}` : row.table
      ))
    }`;
  const claim = {
    level: raises.some(isGrave) ? level("caller") : "warning" as const,
    problem: `${
      how === "sign-up" ? "Anybody" : WHO.caller
    } sends ${request}. After that, ${result}.${
      alsoPassed(raises.filter((one) => one.slug !== slug))
    }`,
  };
  if (typeof subject !== "string") {
    return {
      ...claim,
      subject: `database function ${subject.signature}`,
      object: { kind: "function", schema: subject.schema, name: subject.name },
      fix: `Whoever signs up chooses raw_user_meta_data, so do not take ${
        listed(raises.flatMap(({ values }) => Object.keys(values)))
      } from it. Write a fixed value, and change that from your server.`,
    };
  }
  const statements = (["update", "insert"] as const).flatMap((command) => {
    const sets = raises.filter(({ how }) => how === command).map(({ values }) =>
      Object.keys(values)
    );
    // Where one column is enough, another that was set beside it is not to blame.
    const blamed = sets.filter((set) =>
      !sets.some((less) =>
        less.length < set.length && less.every((name) => set.includes(name))
      )
    );
    const isNeeded = (
      { name, required, default: given }: typeof table.columns[0],
    ): boolean =>
      command === "insert" && required && given === null &&
      blamed.flat().includes(name);
    return blamed.length === 0 ? [] : withholding(
      table,
      command,
      blamed[0].length === 0 || table.columns.some(isNeeded)
        ? table.columns.map(({ name }) => name)
        : blamed.flat(),
    );
  });
  return {
    ...claim,
    subject: `table ${table.sql}`,
    object: { kind: "relation", schema: table.schema, name: table.name },
    fix:
      `Leave that write to your server, or to a function that checks who asks. Add a migration with: ${
        statements.join(" ")
      }`,
  };
}
