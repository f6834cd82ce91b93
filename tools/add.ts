import { existsSync } from "node:fs";
import { relative } from "node:path";
import { applyChanges } from "./add/changes.ts";
import { DEFAULT_SLUG, planChanges } from "./add/plan.ts";
import { runCommand, UserError, userPath } from "./lib/command.ts";
import { readProject } from "./lib/project.ts";

const help = `
Usage: deno task add <project folder> [options]

Copies the module to supabase/functions/_shared/keygate/, scaffolds one guarded function, and sets
verify_jwt = false for that function alone. Run it again to upgrade the module.

  --function <slug>  The function to scaffold (on a first run, "${DEFAULT_SLUG}" by default)
  --migrations       Also add the migrations that rateLimit and recordUsage need
  --force            Replace module files that you changed, and a function named with --function
  --dry-run          List the changes and make none`;

const options = {
  function: { type: "string" },
  migrations: { type: "boolean", default: false },
  force: { type: "boolean", default: false },
  "dry-run": { type: "boolean" },
} as const;

await runCommand(
  { help, options, maxPositionals: 1 },
  ({ values, positionals: [folder] }) => {
    if (!folder) throw new UserError(`Name the project's folder.\n${help}`);
    const project = readProject(userPath(folder));
    const { changes, slug } = planChanges(project, {
      ...values,
      slug: values.function,
    });
    const lines = changes.map(({ path, content }) =>
      `${!content ? "remove" : existsSync(path) ? "update" : "create"} ${
        relative(project.folder, path)
      }`
    );
    if (!values["dry-run"]) applyChanges(changes);

    console.log(lines.join("\n") || "Everything is up to date.");
    if (values["dry-run"]) {
      console.log("\nThis was a dry run. Nothing was changed.");
      return 0;
    }
    const next = [
      ...values.migrations ? ["supabase db push --remote"] : [],
      ...slug ? [`supabase functions deploy ${slug} --no-verify-jwt`] : [],
    ];
    if (next.length > 0) {
      console.log(
        `\nNext, in ${project.folder}:\n  ${next.join("\n  ")}`,
      );
    } else if (changes.length > 0) {
      console.log(
        "\nDeploy each guarded function again, so that it gets the new module.",
      );
    }
    return 0;
  },
);
