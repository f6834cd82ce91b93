import { runCommand, UserError } from "../lib/command.ts";
import { findProject } from "../project/find.ts";
import { bannerOf } from "../local/banner.ts";
import { PortTaken, type Stack, startStack } from "../local/stack.ts";
import { consoleOutput } from "../local/output.ts";
import { runBeside } from "../local/run_beside.ts";
import { ownVariables } from "../local/functions/variables.ts";

const help = `
Usage: keygate dev [folder] [--port <number>] [--offline] [-- command]

Serves a project's functions, Data API, Auth, Storage and Postgres on 127.0.0.1 until Ctrl-C.
Keys and data are new at each start. An edit to a function counts on its next call.

  --port     Default 54321. 0 picks any free port.
  --offline  Try no CDN: replace URL imports with npm's packages at once.
  command    Runs with SUPABASE_URL, SUPABASE_PUBLISHABLE_KEY, SUPABASE_SECRET_KEY,
             SUPABASE_DB_URL and the functions' other variables set. Then everything
             stops, and dev exits with the command's code.

To run a cron job now, POST /cron/v1/<name> with a secret key in apikey.`;

const DEFAULT_PORT = 54321;

await runCommand(
  {
    help,
    options: { port: { type: "string" }, offline: { type: "boolean" } },
    maxPositionals: 1,
    trailing: true,
  },
  async ({ values, positionals, trailing: command }) => {
    const port = values.port ?? String(DEFAULT_PORT);
    if (!/^\d+$/.test(port) || Number(port) > 65_535) {
      throw new UserError("--port must be a number from 0 to 65535.");
    }
    // A test run that lost its command must not turn into a server that never ends.
    if (Deno.args.at(-1) === "--" && command.length === 0) {
      throw new UserError("Name the command to run after --.");
    }
    const project = findProject(positionals[0]);
    keepLoopbackDirect();
    endWithParent();

    const output = consoleOutput();
    const start = (port: number): Promise<Stack> =>
      startStack({
        port,
        folder: project.folder,
        offline: values.offline,
        output,
      });
    await using stack = await start(Number(port)).catch((error) => {
      // A command reads the address from SUPABASE_URL, so any port will do.
      if (error instanceof PortTaken && command.length > 0 && !values.port) {
        return start(0);
      }
      throw error;
    });
    const stopped = nextSignal();

    output.step("");

    if (command.length > 0) {
      output.stage(`Serving ${stack.url}`);
      return await runBeside(command, {
        ...ownVariables(project, output),
        ...stack.variables,
        SUPABASE_PUBLISHABLE_KEY: stack.keys.publishable.default,
        SUPABASE_SECRET_KEY: stack.keys.secret.default,
      }, stopped);
    }
    console.log(await bannerOf(stack, project));
    await stopped;
    console.log("\nStopped.");
    return 0;
  },
);

function nextSignal(): Promise<Deno.Signal> {
  const signals: Deno.Signal[] = Deno.build.os === "windows"
    ? ["SIGINT", "SIGBREAK"]
    : ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];
  return new Promise((resolve) => {
    for (const signal of signals) {
      Deno.addSignalListener(signal, () => resolve(signal));
    }
  });
}

/** A launcher that is killed outright passes no signal on. */
function endWithParent(): void {
  const parent = Deno.ppid;
  const timer = setInterval(() => {
    if (Deno.ppid === parent) return;
    clearInterval(timer);
    Deno.kill(Deno.pid, "SIGTERM");
  }, 250);
  Deno.unrefTimer(timer);
}

/**
 * A company's proxy cannot reach this machine's loopback. Functions and the
 * command inherit this.
 */
function keepLoopbackDirect(): void {
  const listed = Deno.env.get("NO_PROXY") ?? Deno.env.get("no_proxy");
  const hosts = [listed, "127.0.0.1", "localhost"].filter(Boolean).join();
  for (const name of ["NO_PROXY", "no_proxy"]) Deno.env.set(name, hosts);
}
