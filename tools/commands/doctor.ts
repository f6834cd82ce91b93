import { ACCEPTED_FILE } from "../doctor/accepted.ts";
import { functionsUrl } from "../doctor/deployed.ts";
import { examineProject } from "../doctor/examination.ts";
import { startProgress } from "../doctor/output/progress.ts";
import { toSarif } from "../doctor/output/sarif.ts";
import { formatText } from "../doctor/output/text.ts";
import { runCommand, UserError, userPath } from "../lib/command.ts";
import { findProject } from "../project/find.ts";

const help = `
Usage: keygate doctor [project folder] [options]

Checks what callers can make each function do, what one user can do to another, what the database leaves open,
and whether a key has leaked.
Findings that are meant can be accepted in ${ACCEPTED_FILE}.

  --assume-no-verify-jwt  Judge every function as if verify_jwt were off
  --url <project url>     Also call the deployed functions, with credentials that they must refuse
  --all                   Print every item, however long the report gets
  --json                  Print the report as JSON
  --sarif [<file>.sarif]  Write the report as SARIF to that file, or else print it as SARIF

Exit code: 0 all is well, 1 findings, 2 could not run, 3 no findings but something is unchecked.`;

const options = {
  "assume-no-verify-jwt": { type: "boolean", default: false },
  url: { type: "string" },
  all: { type: "boolean" },
  json: { type: "boolean" },
  sarif: { type: "boolean" },
} as const;

await runCommand(
  { help, options, maxPositionals: 2 },
  async ({ values, positionals }) => {
    const sarifFile = positionals.find((word) =>
      values.sarif && /\.sarif(\.json)?$/.test(word)
    );
    const [folder, extra] = positionals.filter((word) => word !== sarifFile);
    if (extra !== undefined) {
      throw new UserError(`Too many arguments.\n\n${help.trim()}`);
    }
    if (values.json && values.sarif && !sarifFile) {
      throw new UserError(
        "--json and --sarif cannot both be printed. Name a file: --sarif doctor.sarif",
      );
    }
    const base = values.url === undefined
      ? undefined
      : functionsUrl(values.url);
    const project = findProject(folder);

    using progress = startProgress();
    const examination = await examineProject(project, {
      assumeOff: values["assume-no-verify-jwt"],
      base,
      onProgress: progress.show,
    });
    progress.show("");

    const sarif = (): string =>
      JSON.stringify(toSarif(examination, project), null, 2);
    if (values.json) console.log(JSON.stringify(examination, null, 2));
    else {console.log(
        values.sarif && !sarifFile
          ? sarif()
          : formatText(examination, { base, all: values.all }),
      );}
    if (sarifFile) Deno.writeTextFileSync(userPath(sarifFile), `${sarif()}\n`);
    const { findings, unchecked } = examination;
    return findings.length > 0 ? 1 : unchecked.length > 0 ? 3 : 0;
  },
);
