import { type Admission, CALLERS, checkAdmission } from "./doctor/admission.ts";
import { checkDatabase } from "./doctor/database.ts";
import {
  checkDeployed,
  type Deployed,
  functionsUrl,
} from "./doctor/deployed.ts";
import { checkLeaks } from "./doctor/leaks.ts";
import type { Report } from "./doctor/report.ts";
import { STRANGERS } from "./doctor/strangers.ts";
import { runCommand, userPath } from "./lib/command.ts";
import { ROOT } from "./lib/files.ts";
import { readProject } from "./lib/project.ts";
import { formatTable } from "./lib/table.ts";

const help = `
Usage: deno task doctor [project folder] [options]

Checks who gets into each function, what the database leaves open, and whether a key has leaked.
With no folder, it checks this repository.

  --assume-no-verify-jwt  Judge every function as if verify_jwt were off
  --url <project url>     Also call the deployed functions, with credentials that they must refuse
  --json                  Print the report as JSON

Exit code: 0 all is well, 1 findings, 2 could not run, 3 no findings but something is unchecked.`;

const options = {
  "assume-no-verify-jwt": { type: "boolean", default: false },
  url: { type: "string" },
  json: { type: "boolean" },
} as const;

await runCommand(
  { help, options, maxPositionals: 1 },
  async ({ values, positionals: [folder] }) => {
    const base = values.url === undefined
      ? undefined
      : functionsUrl(values.url);
    const project = readProject(folder ? userPath(folder) : ROOT);
    const local = await checkAdmission(project, values["assume-no-verify-jwt"]);
    const remote = base
      ? await checkDeployed(base, local.functions)
      : undefined;
    const reports = [
      local,
      remote,
      await checkDatabase(project),
      await checkLeaks(project.folder),
    ];
    const findings = reports.flatMap((report) => report?.findings ?? []);
    const warnings = reports.flatMap((report) => report?.warnings ?? []);
    const unchecked = reports.flatMap((report) => report?.unchecked ?? []);

    if (values.json) {
      console.log(
        JSON.stringify(
          {
            functions: local.functions,
            deployed: remote?.deployed,
            findings,
            warnings,
            unchecked,
          },
          null,
          2,
        ),
      );
    } else {
      console.log(
        `Who gets into each function's code\n\n${
          admissionTable(local.functions)
        }\n`,
      );
      if (remote) {
        console.log(
          `Who refuses strangers at ${base}\n\n${
            deployedTable(remote.deployed)
          }\n`,
        );
      }
      console.log(summary({ findings, unchecked }));
    }
    return findings.length > 0 ? 1 : unchecked.length > 0 ? 3 : 0;
  },
);

function admissionTable(functions: Admission[]): string {
  const marks = { admitted: "yes", refused: "-", unknown: "?" };
  return formatTable([
    ["Function", "verify_jwt", ...CALLERS, "named keys"],
    ...functions.map(({ slug, verifyJwt, callers }) => [
      slug,
      verifyJwt ? "on" : "off",
      ...CALLERS.map((caller) => marks[callers[caller] ?? "unknown"]),
      Object.keys(callers).filter((caller) =>
        !CALLERS.includes(caller) && callers[caller] === "admitted"
      ).join(" "),
    ]),
  ]);
}

function deployedTable(deployed: Deployed[]): string {
  return formatTable([
    ["Function", ...STRANGERS],
    ...deployed.map((
      { slug, callers },
    ) => [slug, ...STRANGERS.map((caller) => callers[caller] ?? "not sent")]),
  ]);
}

function summary({ findings, unchecked }: Report): string {
  return [
    ...findings.map(({ subject, problem, fix }) =>
      `FINDING  ${subject}\n  ${problem}\n  ${fix}\n`
    ),
    ...unchecked.map(({ subject, reason }) =>
      `UNCHECKED  ${subject}\n  ${reason}\n`
    ),
    `Findings: ${findings.length}. Unchecked: ${unchecked.length}.`,
  ].join("\n");
}
