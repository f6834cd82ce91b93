import type { Database } from "../local/database/mod.ts";
import { messageOf } from "../lib/command.ts";
import { maskKeys } from "../lib/secrets.ts";
import { addClaim, CHECKS } from "./checks/mod.ts";
import { readCatalog } from "./database/catalog.ts";
import type { DatabaseEvidence, Promoted } from "./database/evidence.ts";
import { History } from "./database/history.ts";
import { callRoutines } from "./database/routines.ts";
import type { Finding, Location, Report, Unchecked } from "./report.ts";
import { levelFor, type Population } from "./users/mod.ts";
import { readSchema } from "./users/schema.ts";

/** What to report when the two users could not be made, or were lost. */
export function untried(error: unknown): Unchecked {
  return {
    subject: "the two users",
    reason: `What one user can do to another was not tried in full: ${
      maskKeys(messageOf(error))
    }`,
  };
}

/** Judges what a project's database lets `anon` and `authenticated` do through the API. */
export async function checkDatabase(
  database: Database,
  population?: Population,
  promoted: readonly Promoted[] = [],
): Promise<Report> {
  const findings: Finding[] = [];
  const warnings: Finding[] = [];
  const unchecked: Unchecked[] = database.skipped.map((
    { file, line, statement, reason, partly },
  ) => ({
    subject: file,
    reason: `Line ${line} (${statement}) ${
      partly
        ? "ran without a foreign key"
        : "did not run, so what it changes is not judged"
    }: ${reason}`,
    cause: reason,
    location: { file, line },
  }));
  const notes = database.inertNotice ? [database.inertNotice] : [];
  const report = { findings, warnings, unchecked, notes };

  let evidence: DatabaseEvidence;
  try {
    evidence = {
      catalog: await readCatalog(database),
      schema: population?.schema ?? await readSchema(database),
      level: (as) => levelFor(database.project, as),
      ...{ population, promoted, promotions: [], called: new Map() },
    };
  } catch (error) {
    unchecked.push({
      subject: "the database",
      reason: `Its catalog could not be read: ${maskKeys(messageOf(error))}`,
    });
    return report;
  }
  const history = new History(database);
  if (population) {
    const { catalog: { exposures } } = evidence;
    try {
      await population.assertIntact();
      const promotions = await population.selfPromotions(
        population.reach.dependents.keys(),
      );
      const definers = exposures.filter(({ kind }) => kind === "function");
      const called = await callRoutines(database, population, definers);
      await population.assertIntact();
      evidence = { ...evidence, promotions, called };
    } catch (error) {
      unchecked.push(untried(error));
      evidence = { ...evidence, population: undefined };
    }
    unchecked.push(...untriedTables(population, evidence, history));
  }
  for (const check of CHECKS) {
    for (const claim of await check.inDatabase?.(evidence) ?? []) {
      const { subject } = claim;
      const skipped = history.skippedFix(claim);
      const location = locationOf(skipped ?? history.creator(claim.object));
      if (skipped) {
        unchecked.push({
          subject,
          reason:
            `It would be reported as ${check.code}, but ${skipped.file}:${skipped.line} did not run and may mend that.`,
          cause:
            `They would be reported as ${check.code}, but a statement that did not run may mend that.`,
          location,
        });
      } else addClaim(report, check, claim, { subject, location });
    }
  }
  return report;
}

/** The tables with policies that took no row, and those whose SQL failed as a user tried them. */
function untriedTables(
  { unseeded, broken, reach }: Population,
  { catalog: { policies } }: DatabaseEvidence,
  history: History,
): Unchecked[] {
  const guarded = new Set(
    policies.map(({ schema, bareTable }) => `${schema}.${bareTable}`),
  );
  const empty = [...unseeded.keys()].filter((id) => guarded.has(id));
  return [...new Set([...empty, ...[...broken.keys()].sort()])].map((id) => {
    const { sql, schema, name } = reach.rows.relation(id);
    const error = maskKeys(broken.get(id) ?? unseeded.get(id) ?? "")
      .slice(0, 200);
    const [cause, reason] = broken.has(id)
      ? [
        `A policy or a trigger fails, so what users can do to them was not shown: ${error}`,
        "A policy or a trigger fails, so what users can do to it was not shown",
      ]
      : [
        "The doctor could put no row in them, so their policies were not tried.",
        "The doctor could put no row in it, so its policies were not tried",
      ];
    return {
      subject: `table ${sql}`,
      location: locationOf(history.creator({ kind: "relation", schema, name })),
      cause,
      reason: `${reason}: ${error}`,
    };
  });
}

function locationOf(source: Location | undefined): Location | undefined {
  return source && { file: source.file, line: source.line };
}
