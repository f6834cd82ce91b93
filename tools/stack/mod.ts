import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import { messageOf, UserError } from "../lib/command.ts";
import { readTextFile, ROOT } from "../lib/files.ts";
import { readProject } from "../lib/project.ts";
import { AUTO_EXPOSE } from "../lib/roles.ts";
import { type Database, startDatabase } from "./database.ts";
import { callFunction, startWorkers, type Workers } from "./functions.ts";
import { createGateway } from "./gateway.ts";
import { environmentOf, newProjectKeys, type ProjectKeys } from "./keys.ts";
import { quietly } from "./quietly.ts";

/** A whole Supabase project in this process, on loopback. */
export interface Stack extends AsyncDisposable {
  readonly url: string;
  /** The gateway sees a change at once; the functions see it after `restartFunctions`. */
  readonly keys: ProjectKeys;
  readonly database: Database;
  /** Replaces every worker, as the platform does every few minutes. */
  restartFunctions(variables?: Record<string, string>): Promise<void>;
}

/** How to start a stack. */
export interface StackOptions {
  /** Default: any free one. */
  port?: number;
  /** Default: this repository. */
  folder?: string;
  /** Shows the functions' logs. */
  logs?: boolean;
}

/** Runs a project's migrations, seed and functions behind a gateway, with fresh keys. */
export async function startStack(
  { port = 0, folder = ROOT, logs }: StackOptions = {},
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

  const database = await startDatabase(keys.jwtSecret);
  resources.defer(() => database.close());
  if (project.autoExpose) await database.migrate(AUTO_EXPOSE);
  for (
    const path of [...project.migrations, join(folder, "supabase", "seed.sql")]
      .filter((path) => existsSync(path))
  ) {
    await database.migrate(readTextFile(path).text).catch((error) => {
      throw new UserError(`${basename(path)} failed: ${messageOf(error)}`);
    });
  }

  let workers: Workers;
  const restartFunctions = async (
    variables: Record<string, string> = {},
  ): Promise<void> => {
    workers = await startWorkers(project.functions, {
      ...environmentOf(keys, url),
      ...variables,
    });
  };
  await restartFunctions();

  const gateway = createGateway(keys, database.fetch);
  route = (request, { remoteAddr }) => {
    if (!new URL(request.url).pathname.startsWith("/functions/v1/")) {
      return gateway(request);
    }
    const call = (): Promise<Response> =>
      callFunction(request, remoteAddr.hostname, workers, keys);
    return logs ? call() : quietly(call);
  };
  const running = resources.move();
  return {
    url,
    keys,
    database,
    restartFunctions,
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
    throw new UserError(
      `Port ${port} is taken, perhaps by "supabase start". Pick another with --port.`,
    );
  }
}
