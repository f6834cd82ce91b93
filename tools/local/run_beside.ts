import { userPath } from "../lib/command.ts";
import { killNow } from "../lib/kill.ts";
import { Reaper } from "./functions/reaper.ts";
import { canIgnorePackageJson } from "./package_json.ts";

/** How long a command may take to end after a signal. */
const GRACE_MS = 5_000;

/** Runs the user's command and gives its exit code. Nothing that it started is left running. */
export async function runBeside(
  [command, ...args]: string[],
  env: Record<string, string>,
  stopped: Promise<Deno.Signal>,
): Promise<number> {
  await using reaper = new Reaper();
  const cwd = userPath(".");
  let child: Deno.ChildProcess;
  try {
    child = new Deno.Command(command, {
      args,
      env: canIgnorePackageJson([command, ...args], cwd)
        ? { DENO_NO_PACKAGE_JSON: "1", ...env }
        : env,
      cwd,
      // It leads a process group, by which its own children can be ended too.
      detached: Deno.build.os !== "windows",
    }).spawn();
  } catch (error) {
    // The codes are a shell's.
    const absent = error instanceof Deno.errors.NotFound;
    console.error(
      `The command ${command} ${absent ? "was not found" : "cannot be run"}.`,
    );
    return absent ? 127 : 126;
  }
  reaper.watch(child, true);
  const signal = await Promise.race([stopped, child.status.then(() => {})]);
  if (signal) killNow(-child.pid, signal);
  const timer = setTimeout(() => killNow(-child.pid), GRACE_MS);
  const { code } = await child.status;
  clearTimeout(timer);
  killNow(-child.pid);
  return code;
}
