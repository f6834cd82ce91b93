// `protect --all`: the doctor says which functions are open, and their callers give the rules.
import { readCopy } from "../add/module.ts";
import { planVerifyJwtOff } from "../add/config_edit.ts";
import { propose } from "../callers/advice.ts";
import type { Wanted } from "../callers/rule.ts";
import { type Examination, examineProject } from "../doctor/examination.ts";
import { startProgress } from "../doctor/output/progress.ts";
import { UserError } from "../lib/command.ts";
import type { EdgeFunction, Project } from "../project/mod.ts";
import { confirm, type Entry, formatPlan } from "./dialogue.ts";
import { carryOut, type Guarding } from "./guarding.ts";
import { keysToChange, type Leftover } from "./leftovers.ts";
import { warningsOn } from "./named.ts";
import { planGuard } from "./plan.ts";

/** How to go about it. */
export interface AllOptions {
  readonly except: readonly string[];
  readonly isConfirmed: boolean;
  readonly isDryRun: boolean;
}

/** The doctor's words for a function that lets in more than it should. */
const OPEN = [
  "strangers_admitted",
  "public_key_bypasses_rls",
  "public_key_admitted",
];

/** Prints the plan, and carries it out once it is agreed. */
export async function protectAll(
  project: Project,
  { except, isConfirmed, isDryRun }: AllOptions,
): Promise<void> {
  const copy = readCopy(project);
  const examination = await examine(project);
  const plan = (target: EdgeFunction, wanted: Wanted): Guarding => {
    const guarding = {
      target,
      wanted,
      ...planGuard(project, target, copy.home, wanted),
    };
    // It throws for a config that cannot be edited, which must not stop the other functions.
    planVerifyJwtOff(project, [target]);
    return guarding;
  };
  let entries = project.functions.flatMap((target) =>
    entryFor(project, target, examination, except, plan)
  );
  if (entries.length === 0) {
    return console.log(
      "The doctor finds no function open. Nothing was changed.",
    );
  }

  console.log(`${formatPlan(entries)}\n`);
  const asks = !isConfirmed && !isDryRun;
  if (asks && Deno.stdin.isTerminal() && Deno.stdout.isTerminal()) {
    entries = confirm(entries, plan) ?? [];
  } else if (asks && entries.some(({ guarding }) => guarding)) {
    throw new UserError(
      "Nothing was changed. To carry out this plan with no terminal to ask on, add --yes.",
    );
  }

  const guardings = entries.flatMap(({ guarding }) => guarding ?? []);
  const warnings = entries.flatMap(({ target, calls, guarding }) =>
    guarding ? warningsOn(target.slug, guarding.wanted, calls) : []
  );
  const open = entries.filter(({ guarding }) => !guarding).map(({ target }) =>
    target.slug
  );
  if (open.length > 0) {
    warnings.push(
      `These were left alone, for the reasons above: ${open.join(", ")}.`,
    );
  }
  const leftovers = [
    ...guardings.flatMap(({ clients }) => clients),
    ...actingForOthers(examination, guardings),
    ...keysToChange(examination.functions.flatMap(({ calledBy }) => calledBy)),
  ];
  if (!carryOut(project, copy, guardings, { warnings, leftovers }, isDryRun)) {
    console.log("Nothing was changed.");
  }
}

async function examine(project: Project): Promise<Examination> {
  using progress = startProgress();
  return await examineProject(project, {
    assumeOff: false,
    base: undefined,
    onProgress: progress.show,
  });
}

/** None for a function that is guarded, that checks its callers itself, or whose finding is accepted. */
function entryFor(
  project: Project,
  target: EdgeFunction,
  { functions, findings, warnings, unchecked }: Examination,
  except: readonly string[],
  plan: (target: EdgeFunction, wanted: Wanted) => Guarding,
): Entry[] {
  const { slug } = target;
  const admission = functions.find((one) => one.slug === slug);
  if (!admission || admission.guarded) return [];
  const isAbout = ({ subject }: { subject: string }): boolean =>
    subject === `function ${slug}`;
  const isOpen = [...findings, ...warnings].some((one) =>
    isAbout(one) && OPEN.includes(one.code)
  );
  const doubt = unchecked.find(isAbout);
  if (!isOpen && !doubt) return [];

  const { calledBy: calls, callers } = admission;
  const leave = (...reasons: string[]): Entry[] => [{ target, calls, reasons }];
  if (except.includes(slug)) return leave("It is named in --except.");
  if (!isOpen) {
    return leave(
      `The doctor could not tell whether it is open. ${doubt?.reason}`,
    );
  }
  const refusesNewKey = callers.service_role === "admitted" &&
    callers.secret === "refused";
  const { wanted, first } = propose(slug, calls, { project, refusesNewKey });
  if (!wanted || first.length > 0) return leave(...first);
  try {
    return [{ target, calls, reasons: [], guarding: plan(target, wanted) }];
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return leave(
      error.message.split("\n")[0].replace(
        /^Nothing was changed(\. |, because )/,
        "",
      ),
    );
  }
}

/** A function that no longer admits every user is left out. */
function actingForOthers(
  { findings, warnings }: Examination,
  guardings: readonly Guarding[],
): Leftover[] {
  const closed = guardings.filter(({ wanted: { rules, claims } }) =>
    claims || rules.every((rule) => rule.startsWith("secret"))
  )
    .map(({ target }) => `function ${target.slug}`);
  return [...findings, ...warnings]
    .filter(({ code, subject }) =>
      code === "user_acts_for_others" && !closed.includes(subject)
    )
    .map(({ code, subject, fix, location = { file: subject } }) => ({
      ...location,
      what: `lets one user act for another (${code} in ${subject}). ${
        withoutCommands(fix).replaceAll("\n", "\n    ")
      }`,
    }));
}

/** The doctor's fix was written for a function with no guard, and its commands have just been run or ruled out. */
function withoutCommands(fix: string): string {
  return fix.split(/(?<=\.) /).filter((one) => !one.includes("npx keygate"))
    .join(" ");
}
