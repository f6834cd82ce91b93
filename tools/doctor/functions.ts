import { availableParallelism } from "node:os";
import { basename, relative } from "node:path";
import type { Database } from "../local/database/mod.ts";
import { messageOf } from "../lib/command.ts";
import type { EdgeFunction, Project } from "../project/mod.ts";
import { describeFallbacks } from "../local/runtime/fallbacks.ts";
import { createPreparer, type Prepared } from "../local/runtime/prepare.ts";
import { maskKeys } from "../lib/secrets.ts";
import { addClaim, CHECKS } from "./checks/mod.ts";
import { merged, type Report } from "./report.ts";
import type { Population } from "./users/mod.ts";
import { createMocks } from "./mocks/mod.ts";
import { type Admission, admissionOf } from "./explore/admission.ts";
import { type Advice, adviseOn, legacyNotes } from "./advice.ts";
import { type Cast, withNamedKeys } from "./mocks/credentials.ts";
import { readHints, type SourceHints } from "./hints/source_hints.ts";
import { explore } from "./explore/explore.ts";
import type { Result } from "./explore/every_caller.ts";
import { boot, sender } from "./explore/send.ts";
import {
  evidenceOn,
  type Examined,
  type FunctionEvidence,
  type Subject,
  withoutRoutine,
} from "./explore/evidence.ts";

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
}

/** Each sandbox is a process of about 100 MB. */
const MAX_SANDBOXES = 4;

/** Boots each function, calls it as everybody, and judges it by what those calls make it do. */
export async function checkFunctions(
  project: Project,
  options: Options,
): Promise<Report & { functions: (Admission & Pick<Advice, "calledBy">)[] }> {
  const functions = everyFunction(project);
  if (functions.length === 0) {
    return { functions: [], findings: [], unchecked: [] };
  }
  options.onProgress("Fetching the functions' packages");
  await using preparer = await createPreparer();
  const prepared = await preparer.prepare(functions);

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
          const hints = readHints(one.sources);
          examined[index] = {
            ...functions[index],
            hints,
            ...await examine(
              one,
              hints,
              withNamedKeys(options.cast, hints),
              options,
            ),
          };
          done++;
        }
      },
    ),
  );
  const advice = await adviseOn(project, options.database, examined);
  const evidence = examined.map((one, index) =>
    evidenceOn(
      subjectOf(project, one, advice[index], options),
      one.results,
      one.cutShort,
    )
  );
  return {
    ...merged(evidence.map(reportOn)),
    notes: [
      ...describeFallbacks(prepared).map(maskKeys),
      ...legacyNotes(examined),
    ],
    functions: evidence.map(({ slug, off, results }, index) => ({
      ...admissionOf(slug, !off, results),
      calledBy: advice[index].calledBy,
    })),
  };
}

/** What the checks say of one function. */
function reportOn(evidence: FunctionEvidence): Report {
  const { slug, location, opening, doubt: reason } = evidence;
  const about = { subject: `function ${slug}`, location };
  const report = merged([]);
  for (const check of CHECKS) {
    addClaim(report, check, check.inFunction?.(evidence), about);
  }
  if (reason && opening.to === "nobody") {
    report.unchecked.push({ ...about, reason });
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

/** Makes the calls to one function. */
async function examine(
  prepared: Prepared,
  hints: SourceHints,
  cast: Cast,
  { database }: Pick<Options, "database">,
): Promise<{ results: Result[]; cutShort?: string }> {
  const mocks = createMocks(cast, hints, database);
  const results: Result[] = [];
  let stage = "It does not boot";
  try {
    await using sandbox = await boot(prepared, hints, cast, mocks);
    stage = "A call brought it down";
    const send = sender(prepared.slug, sandbox, cast, mocks);
    const finished = await explore(prepared.slug, hints, cast, send, results);
    return {
      results: withoutRoutine(results),
      cutShort: finished
        ? undefined
        : "It has too many routes, or answers too slowly, for all to be tried.",
    };
  } catch (error) {
    return {
      results: withoutRoutine(results),
      cutShort: `${stage}: ${
        maskKeys(messageOf(error)).split("\n")[0].slice(0, 300)
      }`,
    };
  }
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
      /SERVICE_(ROLE|KEY)|(SUPABASE|SB)_SECRET_KEY|(DB|DATABASE)_URL|ADMIN_KEY|supabaseAdmin/
        .test(hints.text),
  };
}
