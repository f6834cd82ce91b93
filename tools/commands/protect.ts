import { existsSync } from "node:fs";
import { runCommand, UserError, userPath } from "../lib/command.ts";
import { findProject } from "../project/find.ts";
import { type EdgeFunction, type Project, SLUG } from "../project/mod.ts";
import { protectNamed } from "../protect/named.ts";
import { readFlags, RULE_OPTIONS } from "../protect/policy.ts";

const help = `
Usage: keygate protect [project folder] --all [--except <slug>] [--yes] [--dry-run]
       keygate protect [project folder] --function <slug> --allow <rule> [options]

Wraps the handlers of functions that you already have in guard, copies the module if need be, and
then sets verify_jwt = false for them. What it cannot wrap safely, it leaves untouched.

  --all                      Plan a rule for each function that the doctor finds open, from who calls it
  --except <slug>            Leave this function out of the plan. May be repeated
  --yes                      Carry out the plan without asking
  --function <slug>          A function to guard. May be repeated
  --allow <rule>             Who may call: user, publishable, secret, anyone, publishable:NAME or
                             secret:NAME. Repeat it to admit several
  --claim <path>=<value>     Admit only users whose token says so, as in app_metadata.role=admin.
                             Repeat it to demand several claims, or to take several values of one
  --webhook <scheme>         Admit a sender's signed deliveries: stripe, github, standard and so on
  --secret-env <NAME>        The variable that will hold the webhook's secret
  --verify-token-env <NAME>  For meta, the variable that will hold the handshake's token
  --dry-run                  Show the diff and change nothing`;

const options = {
  ...RULE_OPTIONS,
  all: { type: "boolean" },
  except: { type: "string", multiple: true },
  yes: { type: "boolean", short: "y" },
  function: { type: "string", multiple: true },
  "dry-run": { type: "boolean", default: false },
} as const;

await runCommand(
  { help, options, maxPositionals: 1 },
  async ({ values, positionals: [folder] }) => {
    const { all, except, yes = false, "dry-run": isDryRun, ...own } = values;
    if (
      folder && SLUG.test(folder) && !all && !own.function &&
      !existsSync(userPath(folder))
    ) {
      throw new UserError(
        `${folder} is not a folder. To guard the function of that name, write --function ${folder}.`,
      );
    }
    const project = findProject(folder);
    if (!all) {
      if (except) throw new UserError("--except goes with --all.");
      const targets = functionsNamed(
        project,
        own.function ?? [""],
        "--function, or use --all",
      );
      await protectNamed(project, targets, readFlags(own), isDryRun);
      return 0;
    }
    const [extra] = Object.keys(own);
    if (extra) {
      throw new UserError(
        `--all finds the functions and their rules itself, so it takes no --${extra}.`,
      );
    }
    const excepted = functionsNamed(project, except ?? [], "--except").map((
      { slug },
    ) => slug);
    // It brings the doctor, which --function starts faster without.
    const { protectAll } = await import("../protect/all.ts");
    await protectAll(project, { except: excepted, isConfirmed: yes, isDryRun });
    return 0;
  },
);

function functionsNamed(
  { functions }: Project,
  lists: readonly string[],
  flag: string,
): EdgeFunction[] {
  return [...new Set(lists.flatMap((list) => list.split(",")))].map((name) => {
    const found = functions.find(({ slug }) => slug === name.trim());
    if (found) return found;
    throw new UserError(
      `Name one of the project's functions with ${flag}. It has ${
        functions.map(({ slug }) => slug).join(", ") || "none"
      }.`,
    );
  });
}
