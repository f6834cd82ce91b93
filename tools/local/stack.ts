import { watchAutomaticGrants } from "./automatic_grants.ts";
import { type Database, startDatabase } from "./database/mod.ts";
import { UserError } from "../lib/command.ts";
import { ROOT } from "../lib/files.ts";
import { readProject } from "../project/mod.ts";
import { Functions, type Host } from "./functions/mod.ts";
import { createGateway } from "./gateway/mod.ts";
import { newProjectKeys, type ProjectKeys } from "./gateway/keys.ts";
import { Courier } from "./outbound/courier.ts";
import { answerJob } from "./outbound/jobs.ts";
import { StoredKeys } from "./outbound/stored_keys.ts";
import { ownFunctions } from "./outbound/targets.ts";
import { type Output, SILENT } from "./output.ts";
import { hostInProcesses } from "./functions/processes.ts";
import { Reaper } from "./functions/reaper.ts";
import { ownVariables, stackVariables } from "./functions/variables.ts";

/** A whole Supabase project on loopback. */
export interface Stack extends AsyncDisposable {
  readonly url: string;
  /** The gateway sees a change at once; the functions see it after `restartFunctions`. */
  readonly keys: ProjectKeys;
  readonly database: Database;
  /** What it gave every function at its start. */
  readonly variables: Readonly<Record<string, string>>;
  /** Replaces every worker, as the platform does every few minutes. */
  restartFunctions(variables?: Record<string, string>): Promise<void>;
}

/** How to start a stack. */
export interface StackOptions {
  /** Default: any free one. */
  port?: number;
  /** Default: this repository. */
  folder?: string;
  /** Try no CDN. Default: the variable `KEYGATE_OFFLINE`. */
  offline?: boolean;
  /** Default: nothing is said. */
  output?: Output;
  /** Where the functions run. Default: each in a process of its own. */
  host?: Host;
}

/** The port that was asked for is in use. */
export class PortTaken extends UserError {}

/** Runs a project's migrations, seed and functions behind a gateway, with fresh keys. */
export async function startStack(
  { port = 0, folder = ROOT, offline, output = SILENT, host }: StackOptions =
    {},
): Promise<Stack> {
  const project = readProject(folder);
  const keys = await newProjectKeys();
  await using resources = new AsyncDisposableStack();

  // The port is taken first, so that a clash shows before the slow part.
  let route: Deno.ServeHandler<Deno.NetAddr> = () =>
    new Response("Starting", { status: 503 });
  const stopping = new AbortController();
  const server = listen(
    port,
    stopping.signal,
    (request, info) => route(request, info),
  );
  resources.defer(() => stopping.abort());
  const url = `http://127.0.0.1:${server.addr.port}`;

  // A fault in them shows now, and not at some later call.
  const own = ownVariables(project, output);
  const targets = ownFunctions(
    { project, url, variables: own, output },
    (request) => functions.call(request, "127.0.0.1"),
  );
  const stored = new StoredKeys(project, keys, url, own);
  const courier = new Courier(targets, stored, output);

  output.stage("Starting the database and fetching the functions' imports…");
  const reaper = resources.use(new Reaper());
  const starting = [
    startDatabase(project, {
      jwtSecret: keys.jwtSecret,
      seed: true,
      port: 0,
      onProgress: output.step,
      watch: (child) => reaper.watch(child),
      local: {
        functions: targets,
        async onBuilt(sql, script): Promise<void> {
          (await stored.fill(sql, script)).forEach(output.notice);
          await courier.passOverQueue(sql);
        },
        onQueued: () => courier.wake(database),
      },
    }).then((started) => resources.use(started)),
    (async () =>
      resources.use(
        host ?? await hostInProcesses(project, output, reaper, offline),
      ))(),
  ] as const;
  // If one fails, the other must have started before it can be stopped.
  await Promise.allSettled(starting);
  const [database, workers]: [Database, Host] = await Promise.all(starting);
  database.notices.forEach(output.notice);

  const functions: Functions = new Functions(folder, keys, workers, output);
  const currentVariables = (): Promise<Record<string, string>> =>
    stackVariables(keys, url, database.url);
  const variables = await currentVariables();
  functions.restart(variables);

  const gateway = createGateway(
    keys,
    await watchAutomaticGrants(database, output),
    url,
  );
  route = (request, { remoteAddr }) => {
    const { pathname } = new URL(request.url);
    return pathname.startsWith("/functions/v1/")
      ? functions.call(request, remoteAddr.hostname)
      : pathname.startsWith("/cron/v1/")
      ? answerJob(request, keys, database, courier)
      : gateway(request);
  };
  const running = resources.move();
  return {
    url,
    keys,
    database,
    variables,
    async restartFunctions(more = {}): Promise<void> {
      functions.restart({ ...await currentVariables(), ...more });
    },
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}

function listen(
  port: number,
  signal: AbortSignal,
  handler: Deno.ServeHandler<Deno.NetAddr>,
): Deno.HttpServer<Deno.NetAddr> {
  try {
    return Deno.serve(
      { hostname: "127.0.0.1", port, signal, onListen() {} },
      handler,
    );
  } catch (error) {
    if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    throw new PortTaken(
      `Port ${port} is taken, perhaps by "supabase start". Pick another with --port.`,
    );
  }
}
