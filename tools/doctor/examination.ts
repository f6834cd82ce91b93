import { type Database, startDatabase } from "../local/database/mod.ts";
import { shownPath } from "../local/database/settings.ts";
import { readScript } from "../local/database/script.ts";
import type { Project } from "../project/mod.ts";
import {
  type Accepted,
  applyAcceptances,
  readAcceptances,
} from "./accepted.ts";
import type { Advice } from "./advice.ts";
import { worstFirst } from "./checks/mod.ts";
import { checkDatabase, untried } from "./database.ts";
import { checkDeployed, type Deployed } from "./deployed.ts";
import { type Cast, newCast } from "./mocks/credentials.ts";
import { checkFunctions } from "./functions.ts";
import type { Admission } from "./explore/admission.ts";
import { checkLeaks } from "./leaks.ts";
import { merged, type Report, type Unchecked } from "./report.ts";
import { attachLostTriggers } from "./users/lost_triggers.ts";
import { populate } from "./users/mod.ts";
import type { UserColumns } from "./users/ties.ts";

/** All that the doctor found. `--json` prints it as it is. */
export interface Examination extends Required<Report> {
  readonly functions: (Admission & Pick<Advice, "calledBy">)[];
  readonly deployed?: Deployed[];
  readonly accepted: Accepted[];
}

/** Runs every check. `base` is where the deployed functions are, if those are to be called too. */
export async function examineProject(
  project: Project,
  { assumeOff, base, onProgress }: {
    assumeOff: boolean;
    base: string | undefined;
    onProgress(step: string): void;
  },
): Promise<Examination> {
  const acceptances = readAcceptances(project.folder);
  const cast = await newCast();
  const hasSql = readScript(project, false).length > 0;
  const database = hasSql ? openDatabase(project, cast, onProgress) : undefined;
  const unchecked = project.misnamed.map((path) =>
    notRun(shownPath(project, path))
  );
  const userColumns = Promise.withResolvers<UserColumns>();
  const notes: string[] = [];
  const population = database?.then(async (open) => {
    try {
      notes.push(...await attachLostTriggers(open));
      return await populate(open, { caller: cast.user, other: cast.other }, {
        userColumns: await userColumns.promise,
      });
    } catch (error) {
      unchecked.push(untried(error));
      await open.addUser(cast.user).catch(() => {});
    }
  });
  // Nobody uses the database before the users are in it.
  const ready = population && database && population.then(() => database);
  // A failure is thrown where it is awaited, which may be later.
  ready?.catch(() => {});
  await using resources = new AsyncDisposableStack();
  resources.defer(() => database?.then((open) => open.close(), () => {}));

  const [local, leaks] = await all([
    checkFunctions(project, {
      assumeOff,
      cast,
      database: ready,
      population,
      onProgress,
      onUserColumns: userColumns.resolve,
    }).finally(() => userColumns.resolve([])),
    checkLeaks(project.folder),
  ]);
  // This comes last, since it calls routines, and one that never ends takes the users' rows with it.
  onProgress("Trying the database as two users");
  const ofDatabase = ready
    ? [
      await checkDatabase(
        await ready,
        await population,
        local.promoted ?? [],
      ),
    ]
    : [];
  if (base) onProgress("Calling the deployed functions");
  const remote = base ? await checkDeployed(base, local.functions) : undefined;
  const report = applyAcceptances(
    merged([local, ...remote ? [remote] : [], leaks, ...ofDatabase, {
      findings: [],
      unchecked,
      notes,
    }]),
    acceptances,
  );
  return {
    functions: local.functions,
    deployed: remote?.deployed,
    ...report,
    findings: worstFirst(report.findings),
    warnings: worstFirst(report.warnings),
  };
}

function notRun(file: string): Unchecked {
  return {
    subject: file,
    reason:
      "It did not run, since the CLI skips a migration that is not named <digits>_<name>.sql. Rename it if it was applied, and move it if not.",
    location: { file },
  };
}

function openDatabase(
  project: Project,
  { keys }: Cast,
  onProgress: (step: string) => void,
): Promise<Database> {
  return startDatabase(project, {
    jwtSecret: keys.jwtSecret,
    statementSeconds: 10,
    onProgress: (file) => onProgress(`Applying ${file}`),
  });
}

/**
 * Like `Promise.all`, but a failure waits for the rest, so that no sandbox or
 * temporary folder is left behind.
 */
async function all<const Work extends Promise<unknown>[]>(
  work: Work,
): Promise<{ [Index in keyof Work]: Awaited<Work[Index]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
