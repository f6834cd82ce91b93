// `protect --function`: the user names the functions and the rule.
import { readCopy } from "../add/module.ts";
import { describeRefused, providerNotes } from "../callers/advice.ts";
import type { Call } from "../callers/call.ts";
import { readFunctions } from "../callers/known.ts";
import { findCallers } from "../callers/mod.ts";
import { flagsOf, refusedBy, ruleFor, type Wanted } from "../callers/rule.ts";
import { readScript, textOf } from "../local/database/script.ts";
import type { EdgeFunction, Project } from "../project/mod.ts";
import { carryOut } from "./guarding.ts";
import { keysToChange } from "./leftovers.ts";
import { planGuard } from "./plan.ts";

/** Gives each function the same rule, and warns of the known callers that it would refuse. */
export async function protectNamed(
  project: Project,
  targets: readonly EdgeFunction[],
  wanted: Wanted,
  isDryRun: boolean,
): Promise<void> {
  const copy = readCopy(project);
  const guardings = targets.map((target) => ({
    target,
    wanted,
    ...planGuard(project, target, copy.home, wanted),
  }));
  const callers = await callersOf(project, targets);
  const callsTo = ({ slug }: EdgeFunction): Call[] => callers.get(slug) ?? [];
  const warnings = [
    ...targets.flatMap((target) =>
      warningsOn(target.slug, wanted, callsTo(target))
    ),
    ...wanted.rules.includes("user") ? providerNotes(project) : [],
  ];
  const leftovers = [
    ...guardings.flatMap(({ clients }) => clients),
    ...keysToChange(targets.flatMap(callsTo)),
  ];
  if (carryOut(project, copy, guardings, { warnings, leftovers }, isDryRun)) {
    return;
  }
  for (const { slug } of targets) {
    console.log(
      `The function ${slug} is guarded already. Nothing was changed.`,
    );
  }
  for (const warning of warnings) console.log(`\n${warning}`);
}

/** A paragraph on the known callers that a rule would refuse, if there are any. */
export function warningsOn(
  slug: string,
  wanted: Wanted,
  calls: readonly Call[],
): string[] {
  const refused = refusedBy(wanted, calls);
  if (refused.length === 0) return [];
  const needed = ruleFor(calls);
  const helps = needed && refusedBy(needed, calls).length < refused.length;
  return [
    [
      `Warning: with this rule, ${slug} would refuse a known caller.`,
      ...describeRefused(refused, ({ sqlFix }) => helps ? "" : sqlFix ?? ""),
      ...helps ? [`The rule that its callers need is ${flagsOf(needed)}.`] : [],
    ].join("\n").replaceAll("\n", "\n  "),
  ];
}

/** Building the database takes seconds, so it is done only if the SQL may call one of the functions. */
async function callersOf(
  project: Project,
  targets: readonly EdgeFunction[],
): Promise<Map<string, Call[]>> {
  const sql = textOf(readScript(project, false));
  const mayCall = /http/i.test(sql) &&
    targets.some(({ slug }) => new RegExp(`['/]${slug}(?![\\w-])`).test(sql));
  const { startDatabase } = mayCall
    ? await import("../local/database/mod.ts")
    : {};
  await using database = await startDatabase?.(project, {
    jwtSecret: crypto.randomUUID(),
    statementSeconds: 10,
  });
  return await findCallers(
    project,
    readFunctions(project.functions),
    database && Promise.resolve(database),
  );
}
