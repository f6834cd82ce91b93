import { maskKeys } from "../../lib/secrets.ts";
import type { Project } from "../../project/mod.ts";
import { authSettings } from "./api/auth_settings.ts";
import type { OwnFunctions } from "./api/hooks.ts";
import { createApi } from "./api/mod.ts";
import { createUser, findUser, updateUser } from "./api/users.ts";
import { addBuckets, configuredBuckets } from "./buckets.ts";
import { build, type Failures } from "./build.ts";
import type { Engine, Sql, Watch } from "./engine/mod.ts";
import { KeptSettings } from "./kept_settings.ts";
import { inertExtensions } from "./platform/emulated_extensions.ts";
import { openPort } from "./port/mod.ts";
import { openScratch, type Scratch } from "./scratch.ts";
import {
  createdExtensions,
  readScript,
  type SqlFile,
  textOf,
} from "./script.ts";
import { Session } from "./session.ts";
import { apiSettings } from "./settings.ts";
import type { Statement } from "./statements.ts";

export { putFile } from "./buckets.ts";
export type { Scratch };

/** A project's Postgres, with the Data API, Auth and Storage in front of it. */
export interface Database extends AsyncDisposable {
  /** Answers `/rest/v1`, `/auth/v1` and `/storage/v1` as the role in an HS256 Bearer token. */
  readonly fetch: (request: Request) => Promise<Response>;
  /** A superuser's connection. A transaction must begin and end in one call. */
  readonly postgres: Sql;
  /** For `SUPABASE_DB_URL`, if a port was asked for. */
  readonly url: string | undefined;
  readonly project: Project;
  /** The project's SQL, in the order in which it ran. */
  readonly script: readonly SqlFile[];
  readonly skipped: readonly Skipped[];
  /** The stand-ins that the project leans on, and that do nothing. */
  readonly inert: readonly string[];
  /** A sentence for each skipped statement, some on Auth's settings, and a last one on `inert`. */
  readonly notices: readonly string[];
  /** The sentence on `inert` alone. */
  readonly inertNotice: string | undefined;
  /** Does some work in a superuser's new session, while nobody else uses the database. */
  use<Value>(work: (sql: Sql) => Promise<Value>): Promise<Value>;
  /** Runs SQL that may change the schema. */
  migrate(sql: string): Promise<void>;
  /** Adds a confirmed user, past the project's triggers, which may be broken. */
  addUser(user: { id: string; email: string }): Promise<void>;
  scratch(): Scratch;
  close(): Promise<void>;
}

/** A statement that did not run. Its words and its reason are safe to print. */
export interface Skipped {
  readonly file: string;
  readonly line: number;
  /** Its first words. */
  readonly statement: string;
  readonly reason: string;
  /** Whether it ran after all, without its foreign keys to a missing table. */
  readonly partly: boolean;
  readonly source: Statement;
}

/** How to start a database. */
export interface DatabaseOptions {
  readonly jwtSecret: string;
  /** Runs the seeds too, and fills each bucket from its `objects_path`. */
  readonly seed?: boolean;
  /** Serves Postgres on this loopback port. 0 takes any free one. */
  readonly port?: number;
  /** A statement that runs longer is stopped. Default: 60. */
  readonly statementSeconds?: number;
  /** Called with each process that Postgres runs in. */
  readonly watch?: Watch;
  /** Called before each SQL file with its name, and again as a long one runs. */
  readonly onProgress?: (step: string) => void;
  /** Without it, as in the doctor, nothing leaves the database. */
  readonly local?: LocalStack;
}

/** The stack round a database, which takes what leaves it. */
export interface LocalStack {
  readonly functions: OwnFunctions;
  /** Called after each build, before anybody else uses the database. */
  onBuilt(sql: Sql, script: readonly SqlFile[]): Promise<void>;
  /** Called when pg_net has queued a request, in a transaction that may yet be undone. */
  onQueued(): void;
}

/** Builds a project's database in memory. A statement that fails is skipped, and listed. */
export async function startDatabase(
  project: Project,
  {
    jwtSecret,
    seed = false,
    port,
    statementSeconds = 60,
    watch,
    onProgress,
    local,
  }: DatabaseOptions,
): Promise<Database> {
  await using resources = new AsyncDisposableStack();
  const auth = authSettings(project.settings, local?.functions);
  const api = createApi(
    project.settings,
    apiSettings(project.settings),
    auth,
    jwtSecret,
  );
  const buckets = configuredBuckets(project);
  const listener = port === undefined ? undefined : openPort(port);
  resources.defer(() => listener?.close());

  const script = readScript(project, seed);
  const options = { autoExpose: project.autoExpose, statementSeconds, watch };
  const stoppers: Failures = new Map();
  const { engine, failures, partial } = await build(
    script,
    { ...options, onProgress },
    stoppers,
  );

  const furnish = async (engine: Engine): Promise<void> => {
    await addBuckets(engine, buckets, seed);
    await local?.onBuilt(engine, script);
    engine.onQueued = () => local?.onQueued();
  };
  const users: { id: string; email: string }[] = [];
  const session = new Session(engine, async () => {
    console.warn(
      "A statement stopped the local database. It is built again from the project's files.",
    );
    const { engine } = await build(script, options, stoppers);
    await furnish(engine);
    for (const user of users) await insertUser(engine, user);
    return engine;
  });
  resources.defer(() => session.close());
  await furnish(engine);
  listener?.serve(session);

  const superuser = new KeptSettings();
  const run = <Value>(
    sql: string,
    work: (engine: Engine) => Promise<Value>,
  ): Promise<Value> => {
    superuser.watch(sql);
    return session.use(superuser, work);
  };
  const skipped = script.flatMap(({ statements }) => statements).flatMap(
    (source) => {
      const reason = failures.get(source);
      const { file, line, text } = source;
      return reason
        ? [{
          file,
          line,
          statement: brief(text, 60),
          reason: brief(reason, 200),
          partly: partial.has(source),
          source,
        }]
        : [];
    },
  );
  const inert = inertExtensions(
    textOf(script),
    createdExtensions(script),
    local !== undefined,
  );
  const inertNotice = inert.size === 0
    ? undefined
    : `These are inert stand-ins: ${
      [...inert].map(([name, lacks]) => `${name} ${lacks}`).join("; ")
    }.`;
  const running = resources.move();
  const close = (): Promise<void> => running.disposeAsync();
  return {
    fetch: (request) =>
      api.fetch(
        request,
        (respond) =>
          session.use(api, (engine, standAside) =>
            respond(engine, false, standAside)),
      ),
    postgres: {
      query: (sql, params) => run(sql, (engine) => engine.query(sql, params)),
      exec: (sql) => run(sql, (engine) => engine.exec(sql)),
    },
    url: listener?.url,
    project,
    script,
    skipped,
    inert: [...inert.keys()],
    inertNotice,
    notices: [
      ...skipped.map(({ file, line, statement, reason, partly }) =>
        `Skipped ${
          partly ? "a foreign key in " : ""
        }${file}:${line} (${statement}): ${reason}`
      ),
      ...auth.notices,
      ...inertNotice ? [inertNotice] : [],
    ],
    use: (work) => session.use({}, work),
    async migrate(sql) {
      await session.use(
        {},
        (engine) => engine.exec(sql),
      );
    },
    async addUser(user) {
      await session.use({}, (engine) => insertUser(engine, user));
      users.push(user);
    },
    scratch: () => openScratch(session, api),
    close,
    [Symbol.asyncDispose]: close,
  };
}

async function insertUser(
  sql: Sql,
  user: { id: string; email: string },
): Promise<void> {
  await sql.exec("set session_replication_role = replica");
  const added = await findUser(sql, await createUser(sql, user));
  if (added) await updateUser(sql, added, { email_confirm: true });
}

/** One short line, with no key and nothing that a terminal would act on. */
function brief(text: string, length: number): string {
  const line = maskKeys(text).replace(/[\s\p{Cc}]+/gu, " ").trim();
  return line.length > length ? `${line.slice(0, length)}…` : line;
}
