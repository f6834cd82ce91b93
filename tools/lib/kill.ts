/** Signals a process, or with a negative number its group. One that has ended is no error. */
export function killNow(pid: number, signal: Deno.Signal = "SIGKILL"): void {
  try {
    if (Deno.build.os !== "windows") Deno.kill(pid, signal);
    else {
      const args = ["/pid", String(Math.abs(pid)), "/t", "/f"];
      new Deno.Command("taskkill", { args }).outputSync();
    }
  } catch {
    // It had ended already.
  }
}
