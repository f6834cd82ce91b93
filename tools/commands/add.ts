import { join, resolve } from "node:path";
import { applyChanges, describeChange } from "../add/changes.ts";
import { planMigrations } from "../add/migrations.ts";
import { OPTIONAL, planModule, readCopy } from "../add/module.ts";
import {
  deployCommands,
  effectsOn,
  printNextSteps,
} from "../add/next_steps.ts";
import { VERSION } from "../add/receipt.ts";
import { DEFAULT_SLUG, planScaffold, slugToScaffold } from "../add/scaffold.ts";
import { runCommand, UserError } from "../lib/command.ts";
import { ROOT } from "../lib/files.ts";
import { findProject } from "../project/find.ts";

const help = `
Usage: keygate add [project folder] [options]

Copies the module to supabase/functions/_shared/keygate/, scaffolds one guarded function, and sets
verify_jwt = false for that function alone. Run it again to upgrade the module.

  --function <slug>  The function to scaffold (on a first run, "${DEFAULT_SLUG}" by default)
  --no-function      Scaffold none
  --with <name>      Also copy an entry point, and its migration: ${
  OPTIONAL.join(", ")
}
  --migrations       Also add the migrations that rateLimit and recordUsage need
  --force            Replace a newer module, files that you changed, and a function named with --function
  --dry-run          List the changes and make none`;

const options = {
  function: { type: "string" },
  "no-function": { type: "boolean" },
  with: { type: "string", multiple: true },
  migrations: { type: "boolean" },
  force: { type: "boolean", default: false },
  "dry-run": { type: "boolean" },
} as const;

await runCommand(
  { help, options, maxPositionals: 1 },
  ({ values, positionals: [folder] }) => {
    const entries = entryPoints(values.with ?? []);
    if (values["no-function"] && values.function !== undefined) {
      throw new UserError("Give --function or --no-function, not both.");
    }
    const project = findProject(folder);
    if (!folder && project.folder === resolve(ROOT)) {
      throw new UserError(`Name the project's folder.\n${help}`);
    }
    const { force } = values;
    const copy = readCopy(project);
    const scaffolded = values["no-function"]
      ? undefined
      : slugToScaffold(project, copy.receipt, values.function, force);
    const migrations = planMigrations(project, [
      ...values.migrations ? ["rate_limit", "key_usage"] : [],
      ...entries,
    ]);
    const changes = [
      ...planModule(copy, { entries, scaffolded, force }),
      ...migrations,
      ...scaffolded ? planScaffold(project, scaffolded) : [],
    ];
    const { stale, notes } = effectsOn(project, copy.home, changes);
    const lines = changes.map((change) =>
      describeChange(project.folder, change)
    );
    if (!values["dry-run"]) applyChanges(changes);

    console.log(lines.join("\n") || "Everything is up to date.");
    const before = copy.receipt?.keygate;
    if (before && before !== VERSION) {
      console.log(`\nKeygate goes from ${before} to ${VERSION}.`);
    }
    if (
      before && changes.length > 0 && !scaffolded &&
      stale.length + notes.length === 0
    ) {
      console.log("\nNo function needs to be deployed again.");
    }
    printNextSteps(project, notes, [
      ...migrations.length > 0 ? ["supabase db push --remote"] : [],
      ...deployCommands(project, stale, scaffolded),
    ]);
    if (values["dry-run"]) {
      console.log("\nThis was a dry run. Nothing was changed.");
    }
    return 0;
  },
);

function entryPoints(given: string[]): string[] {
  const names = given.flatMap((list) => list.split(",")).map((name) =>
    name.trim().replace("-", "_")
  );
  if (names.every((name) => OPTIONAL.includes(name))) return names;
  const starter = names.includes("starter")
    ? ` The starter takes the module's place: copy ${
      join(ROOT, "shared", "starter.ts")
    } beside your index.ts.`
    : "";
  throw new UserError(`--with takes ${OPTIONAL.join(", ")}.${starter}`);
}
