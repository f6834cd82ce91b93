// Outlives the stack by a moment. Standard input ends when the stack's process
// does, even by SIGKILL, and then this clears away what is still listed. A
// function in an endless loop could not do that itself.
import { createInterface } from "node:readline";
import process from "node:process";
import { killNow } from "../../lib/kill.ts";

/** One line of input. A negative `kill` is a process group. */
export type Order = { kill: number } | { spare: number } | { remove: string };

const processes = new Set<number>();
const folders: string[] = [];
for await (const line of createInterface({ input: process.stdin })) {
  const order: Order = JSON.parse(line);
  if ("kill" in order) processes.add(order.kill);
  else if ("spare" in order) processes.delete(order.spare);
  else folders.push(order.remove);
}
for (const pid of processes) killNow(pid);
await Promise.allSettled(
  folders.map((folder) => Deno.remove(folder, { recursive: true })),
);
