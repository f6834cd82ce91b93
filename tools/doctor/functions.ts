import { availableParallelism } from "node:os";
import { basename, relative } from "node:path";
import { Repository } from "../callers/repository.ts";
import type { Database } from "../local/database/mod.ts";
import type { EdgeFunction, Project } from "../project/mod.ts";
import { describeFallbacks } from "../local/runtime/fallbacks.ts";
import { createPreparer } from "../local/runtime/prepare.ts";
import { maskKeys } from "../lib/secrets.ts";
import { marked } from "../source/forks.ts";
import { HOOK } from "./sandbox/protocol.ts";
import { addClaim, CHECKS } from "./checks/mod.ts";
import { merged, type Report } from "./report.ts";
import type { Population, Promotion } from "./users/mod.ts";
import type { Means } from "./as_user/attempt.ts";
import { examineFunction } from "./examine_function.ts";
import { withoutShippedSecrets } from "./hints/shipped_secrets.ts";
import { userColumns } from "./hints/user_columns.ts";
import { type Admission, admissionOf } from "./explore/admission.ts";
import { type Advice, adviseOn, legacyNotes } from "./advice.ts";
import { type Cast, withNamedKeys } from "./mocks/credentials.ts";
import { choicesFor, readHints } from "./hints/source_hints.ts";
import {
  evidenceOn,
  type Examined,
  type FunctionEvidence,
  type Subject,
} from "./function_evidence.ts";

/** How to check the functions. */
export interface Options {
  /** Whether to judge each as if `verify_jwt` were off. */
  readonly assumeOff: boolean;
  readonly cast: Cast;
  /** Absent if the project has no SQL. */
  readonly database: Promise<Database> | undefined;
  /** Absent with no SQL. It gives nothing if the two users could not be made. */
  readonly population?: Promise<Population | undefined>;
  onProgress(step: string): void;
  /** Is told which columns the source treats as a user's id. The two users' rows wait for that. */
  onUserColumns(columns: ReturnType<typeof userColumns>): void;
}

/** Each sandbox is a process of about 100 MB. */
const MAX_SANDBOXES = 4;

/** Boots each function, calls it as everybody, and judges it by what those calls make it do. */
export async function checkFunctions(
  project: Project,
  options: Options,
): Promise<
  Report & {
    functions: (Admission & Pick<Advice, "calledBy">)[];
    promoted?: { slug: string; promotion: Promotion }[];
  }
> {
  const functions = everyFunction(project);
  if (functions.length === 0) {
    return { functions: [], findings: [], unchecked: [] };
  }
  options.onProgress("Fetching the functions' packages");
  await using preparer = await createPreparer();
  const repository = await Repository.open(project);
  const read = new Map<string, Pick<Means, "hints" | "marks">>();
  const bundles = await preparer.prepare(functions, (slug, sources) => {
    const hints = withoutShippedSecrets(readHints(sources), slug, repository);
    const { marks, files } = marked(hints.files, HOOK);
    read.set(`${slug} ${sources[0]}`, { hints, marks });
    return hints.shipped ? new Map([...hints.files, ...files]) : files;
  });
  const prepared = bundles.map((one, index) => ({
    ...one,
    // One that cannot boot has no copy.
    ...read.get(`${one.slug} ${one.sources[0]}`) ??
      { hints: readHints(one.sources), marks: [] },
    verifyJwt: functions[index].verifyJwt && !options.assumeOff,
  }));

  const allHints = prepared.map(({ hints }) => hints);
  const columns = userColumns(allHints);
  options.onUserColumns(columns);
  const comparedAnywhere = (column: string): unknown[] =>
    allHints.flatMap((hints) => choicesFor(column, hints));
  const premises = options.database?.then(async (database) => ({
    database,
    population: await options.population,
  }));
  // A failure is reported where the database was started.
  premises?.catch(() => {});

  const examined: Examined[] = [];
  const waiting = prepared.entries();
  let done = 0;
  await Promise.all(
    Array.from(
      { length: Math.min(availableParallelism(), MAX_SANDBOXES) },
      async () => {
        for (const [index, one] of waiting) {
          options.onProgress(
            `Calling ${one.slug} (${done} of ${prepared.length} functions done)`,
          );
          const { hints } = one;
          const cast = withNamedKeys(options.cast, hints);
          examined[index] = {
            ...functions[index],
            hints,
            ...await examineFunction(
              one,
              prepared,
              {
                cast,
                hints,
                comparedAnywhere,
                userColumns: columns,
                guests: one.verifyJwt ? ["anon"] : ["anon", "no key"],
                marks: one.marks,
              },
              premises,
            ),
          };
          done++;
        }
      },
    ),
  );
  const advice = await adviseOn(repository, options.database, examined);
  const evidence = examined.map((one, index) =>
    evidenceOn(subjectOf(project, one, advice[index], options), one, examined)
  );
  return {
    ...merged(evidence.map(reportOn)),
    promoted: examined.flatMap(({ slug, asUser }) =>
      asUser.promotions.map((promotion) => ({ slug, promotion }))
    ),
    notes: [
      ...describeFallbacks(prepared).map(maskKeys),
      ...legacyNotes(examined),
    ],
    functions: evidence.map(({ slug, off, results, asUser }, index) => ({
      ...admissionOf(slug, !off, results, asUser.entry),
      calledBy: advice[index].calledBy,
    })),
  };
}

/** What the checks say of one function. */
function reportOn(evidence: FunctionEvidence): Report {
  const { slug, location, opening, doubt } = evidence;
  const about = { subject: `function ${slug}`, location };
  const report = merged([]);
  for (const check of CHECKS) {
    addClaim(report, check, check.inFunction?.(evidence), about);
  }
  // Of a function that is open anyway, what is left to know is whether a guard will be enough.
  const reason = opening.to === "nobody" ? doubt : evidence.doubtAsUser;
  const isSettled = report.findings.some(({ code }) =>
    code.startsWith("user_")
  );
  if (reason && !isSettled) {
    // A runtime error quotes the code that it was in, marks and all.
    report.unchecked.push({
      ...about,
      reason: reason.replaceAll(`${HOOK}(...)`, "(...)"),
    });
  }
  return report;
}

/** A remote can switch a function on, or give it other code. */
function everyFunction({ functions, remotes }: Project): EdgeFunction[] {
  const all = [...functions, ...remotes.flatMap((remote) => remote.functions)];
  return all.filter((one, index) =>
    all.findIndex((other) => isSame(one, other)) === index
  );
}

function isSame(one: EdgeFunction, other: EdgeFunction): boolean {
  return one.slug === other.slug && one.entrypoint === other.entrypoint;
}

function subjectOf(
  project: Project,
  edgeFunction: Examined,
  advice: Advice,
  { assumeOff }: Options,
): Subject {
  const { slug, entrypoint, hints } = edgeFunction;
  const places = [
    { name: undefined, functions: project.functions },
    ...project.remotes,
  ].flatMap(({ name, functions }) =>
    functions.filter((other) => isSame(edgeFunction, other))
      .map(({ verifyJwt }) => ({
        verifyJwt,
        where: name === undefined ? "" : ` under remotes.${name}`,
      }))
  );
  const off = places.find(({ verifyJwt }) => !verifyJwt);
  const on = assumeOff ? undefined : places.find(({ verifyJwt }) => verifyJwt);
  const lines = (hints.files.get(entrypoint) ?? "").split("\n");
  return {
    slug,
    project,
    location: {
      file: relative(project.folder, entrypoint).replaceAll("\\", "/"),
      line: Math.max(
        0,
        lines.findIndex((line) => /\bserve\(|export default/.test(line)),
      ) + 1,
    },
    off: off
      ? `verify_jwt is off${off.where}`
      : assumeOff
      ? "verify_jwt is taken to be off"
      : undefined,
    turnOff: on &&
      `Set verify_jwt = false for it${on.where} in supabase/${
        basename(project.config.path)
      }.`,
    ...advice,
    namesSecretKey:
      /SERVICE_(ROLE|KEY)|(SUPABASE|SB)_SECRET_KEY|(DB|DATABASE)_URL|ADMIN_KEY|supabaseAdmin|\badmin: ?(true|["'])/
        .test(hints.text),
  };
}
