import { tmpdir } from "node:os";
import { denoVariables } from "../runtime/deno.ts";
import type { Order } from "./reap.ts";

/** Sees to it that no process or temporary folder outlives this process, however it ends. */
export class Reaper implements AsyncDisposable {
  #child = new Deno.Command(Deno.execPath(), {
    args: [
      "run",
      "--quiet",
      "--no-config",
      "--no-lock",
      "--allow-run",
      "--allow-write",
      "--allow-env",
      import.meta.resolve("./reap.ts"),
    ],
    cwd: tmpdir(),
    env: denoVariables(),
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    // A signal to the whole process group must not take it along.
    detached: true,
  }).spawn();
  #orders = this.#child.stdin.getWriter();

  /** With `group`, the process leads a group, all of which goes. */
  watch({ pid, status }: Deno.ChildProcess, group = false): void {
    const id = group ? -pid : pid;
    this.#send({ kill: id });
    // Its number may be given to a stranger next.
    status.then(() => this.#send({ spare: id }));
  }

  remove(folder: string): void {
    this.#send({ remove: folder });
  }

  #send(order: Order): void {
    const line = new TextEncoder().encode(`${JSON.stringify(order)}\n`);
    this.#orders.write(line).catch(() => {});
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#orders.close().catch(() => {});
    await this.#child.status;
  }
}
