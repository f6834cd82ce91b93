// All that guarding some functions changes in a project, and what its owner is told.
import { existsSync } from "node:fs";
import { createTwoFilesPatch, FILE_HEADERS_ONLY } from "npm:diff@9.0.0";
import {
  applyChanges,
  type Change,
  describeChange,
  nameIn,
} from "../add/changes.ts";
import { planVerifyJwtOff } from "../add/config_edit.ts";
import { type Copy, planModule } from "../add/module.ts";
import {
  deployCommands,
  effectsOn,
  printNextSteps,
  remotesThatVerify,
} from "../add/next_steps.ts";
import { comparedToOwn, VERSION } from "../add/receipt.ts";
import type { Wanted } from "../callers/rule.ts";
import { decodeText, readTextFile } from "../lib/files.ts";
import { secretsFile } from "../local/functions/variables.ts";
import { readEnvFile } from "../project/env_file.ts";
import type { EdgeFunction, Project } from "../project/mod.ts";
import { formatLeftovers, type Leftover } from "./leftovers.ts";
import type { GuardPlan } from "./plan.ts";

/** A function, its rule, and the edit that gives it that. */
export interface Guarding extends GuardPlan {
  readonly target: EdgeFunction;
  readonly wanted: Wanted;
}

/** What else to say, beside the changes. */
export interface Remarks {
  readonly warnings: readonly string[];
  readonly leftovers: readonly Leftover[];
}

/** Guards all of the functions or none, and prints what is next. False if all were guarded already. */
export function carryOut(
  project: Project,
  copy: Copy,
  guardings: readonly Guarding[],
  { warnings, leftovers }: Remarks,
  isDryRun: boolean,
): boolean {
  const { folder } = project;
  const targets = guardings.map(({ target }) => target);
  const slugs = targets.map(({ slug }) => slug);
  const hooks = guardings.flatMap(({ wanted }) => wanted.webhook ?? []);
  const module = guardings.some(({ needsModule }) => needsModule)
    ? planMissing(copy, hooks.length > 0 ? ["webhooks"] : [])
    : [];
  const wraps = guardings.flatMap(({ changes }) => changes);
  // The config comes last: verify_jwt must never be off before the guard is there.
  const edits = [...wraps, ...planVerifyJwtOff(project, targets)];
  if (module.length + edits.length === 0) return false;

  const { stale, notes } = effectsOn(project, copy.home, module);
  const lines = [
    ...module.length > 0
      ? [`copy Keygate ${VERSION} to ${nameIn(folder, copy.home)}/`]
      : [],
    ...edits.map((change) =>
      (isDryRun ? diffOf : describeChange)(folder, change)
    ),
  ];
  const toDo = formatLeftovers(folder, leftovers, isDryRun ? [] : wraps);
  if (!isDryRun) applyChanges([...module, ...edits]);

  console.log(lines.join("\n"));
  const own = Map.groupBy(
    guardings.flatMap(({ notes, target: { slug } }) =>
      notes.map((note) => ({ note, slug }))
    ),
    ({ note }) => note,
  );
  const variables = new Set(
    hooks.flatMap((
      { secret, verifyToken },
    ) => [secret, ...verifyToken ? [verifyToken] : []]),
  );
  printNextSteps(project, [
    ...[...own].map(([note, alike]) =>
      slugs.length > 1
        ? `${alike.map(({ slug }) => slug).join(", ")}: ${note}`
        : note
    ),
    ...unsetLocally(project, variables),
    ...warnings,
    ...notes,
    ...slugs.flatMap((slug) =>
      remotesThatVerify(project, slug).map((name) =>
        `The remote ${name} keeps verify_jwt on for ${slug}, so the platform may refuse callers there that the guard would admit.`
      )
    ),
    ...toDo,
  ], [
    ...[...variables].map((name) => `supabase secrets set ${name}=<value>`),
    ...deployCommands(project, stale, slugs),
  ]);
  if (isDryRun) console.log("\nThis was a dry run. Nothing was changed.");
  return true;
}

/** Without its secret, a webhook refuses every delivery. */
function unsetLocally(project: Project, variables: Set<string>): string[] {
  const set = readEnvFile(secretsFile(project));
  const unset = [...variables].filter((name) => !set[name]);
  return unset.length === 0 ? [] : [
    `A webhook answers 500 until its secret is set. For local runs, put ${
      unset.join(" and ")
    } in supabase/functions/.env.`,
  ];
}

/** A copy that is recent enough and has the entry points stays as it is, edits and all. */
function planMissing(copy: Copy, entries: string[]): Change[] {
  const { home, receipt } = copy;
  const suffices = receipt && comparedToOwn(receipt.keygate) >= 0 &&
    [
      ...Object.keys(receipt.files),
      "mod.ts",
      ...entries.map((name) => `${name}.ts`),
    ]
      .every((name) => existsSync(`${home}/${name}`));
  return suffices ? [] : planModule(copy, { entries });
}

function diffOf(folder: string, { path, content }: Change): string {
  const name = nameIn(folder, path);
  const [from, before] = existsSync(path)
    ? [`a/${name}`, readTextFile(path).text]
    : ["/dev/null", ""];
  const after = content ? decodeText(content).text : "";
  return `\n${
    createTwoFilesPatch(
      from,
      `b/${name}`,
      before,
      after,
      undefined,
      undefined,
      { context: 3, headerOptions: FILE_HEADERS_ONLY },
    ).trimEnd()
  }`;
}
