import { tmpdir } from "node:os";
import { dirname, relative } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import type { Project } from "../../project/mod.ts";
import { errorIn, variablesLike } from "../runtime/deno.ts";
import { describeFallbacks } from "../runtime/fallbacks.ts";
import { createPreparer, type Prepared } from "../runtime/prepare.ts";
import type { Booted } from "../runtime/worker.ts";
import type { Host, Worker } from "./mod.ts";
import type { Output } from "../output.ts";
import type { Reaper } from "./reaper.ts";

const BOOT_MS = 60_000;
/** How long a worker that was replaced may go on with its streams, sockets and background work. */
const DRAIN_MS = 10_000;

/** Gives each function a process of its own, so that none shares a module, a global or a crash. */
export async function hostInProcesses(
  project: Project,
  output: Output,
  reaper: Reaper,
  offline?: boolean,
): Promise<Host> {
  await using resources = new AsyncDisposableStack();
  const preparer = resources.use(
    await createPreparer({
      offline,
      trusted: true,
      strict: true,
      watch: (child) => reaper.watch(child),
    }),
  );
  reaper.remove(preparer.folder);
  const children = new Set<Deno.ChildProcess>();
  resources.defer(async () => {
    children.forEach(kill);
    await Promise.all([...children].map(({ status }) => status));
  });

  function announce(prepared: Prepared[]): void {
    const sentences = describeFallbacks(prepared);
    if (sentences.length === 0) return;
    sentences.forEach(output.notice);
    output.notice(
      "What runs in an import's place is not the code that will be deployed.",
    );
  }

  // Packages are downloaded now, so that no first call has to wait for them.
  const all = await preparer.prepare(project.functions);
  announce(all);
  for (const { slug, error } of all) {
    if (error) output.log(slug, `It will not boot: ${error}`);
  }

  const held = resources.move();
  return {
    async start(edgeFunction, variables, watch): Promise<Worker> {
      const [prepared] = await preparer.prepare([edgeFunction]);
      watch(prepared.consulted);
      announce([prepared]);
      if (prepared.error) throw new Error(prepared.error);
      if (held.disposed) throw new Error("The stack is stopped.");

      const marker = crypto.randomUUID();
      const child = spawn(prepared, project.folder, variables, marker);
      children.add(child);
      reaper.watch(child);
      child.status.then(() => children.delete(child));
      const log = (line: string): void => output.log(prepared.slug, line);
      return {
        port: await portOf(child, marker, log),
        ended: child.status,
        stop(): void {
          const timer = setTimeout(() => kill(child), DRAIN_MS);
          child.status.then(() => clearTimeout(timer));
          child.stdin.close().catch(() => {});
        },
      };
    },
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

function spawn(
  { args, env, entrypoint, sources }: Prepared,
  folder: string,
  variables: Record<string, string>,
  marker: string,
): Deno.ChildProcess {
  const cwd = dirname(sources[0]);
  // A real project's keys, from the shell, do not belong here.
  const shell = variablesLike(/^(?!SUPABASE_|KEYGATE_)/);
  return new Deno.Command(Deno.execPath(), {
    args: [
      "run",
      ...args,
      "--allow-net",
      "--allow-env",
      "--allow-read",
      "--allow-sys",
      `--allow-write=${tmpdir()},/tmp`,
      // A comma in the whole path would split it in two.
      `--deny-write=${relative(cwd, folder) || "."}`,
      import.meta.resolve("../runtime/worker.ts"),
      entrypoint,
      marker,
    ],
    cwd,
    clearEnv: true,
    env: {
      ...shell,
      ...variables,
      ...env,
      NO_COLOR: "1",
    },
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
}

/** Passes the process's lines to `log` for as long as it lives, and waits for its boot. */
async function portOf(
  child: Deno.ChildProcess,
  marker: string,
  log: (line: string) => void,
): Promise<number> {
  const booted = Promise.withResolvers<Booted>();
  let fatal: string | undefined;
  const read = async (stream: ReadableStream<Uint8Array>): Promise<void> => {
    for await (const line of createInterface(Readable.from(stream))) {
      if (line.startsWith(marker)) {
        booted.resolve(JSON.parse(line.slice(marker.length)));
      } else if (line) {
        fatal ??= errorIn(line);
        log(line);
      }
    }
  };
  Promise.allSettled([read(child.stdout), read(child.stderr)]).then(() =>
    booted.resolve({ error: fatal ?? "It exited while it booted." })
  );
  const timer = setTimeout(
    () => booted.resolve({ error: `It did not boot in ${BOOT_MS / 1000} s.` }),
    BOOT_MS,
  );
  const result = await booted.promise;
  clearTimeout(timer);
  if ("port" in result) return result.port;
  kill(child);
  throw new Error(result.error);
}

function kill(child: Deno.ChildProcess): void {
  try {
    child.kill("SIGKILL");
  } catch {
    // It had ended already.
  }
}
