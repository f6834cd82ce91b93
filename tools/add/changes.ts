import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf, UserError } from "../lib/command.ts";

/** A file's new content, or null to remove it. */
export interface Change {
  readonly path: string;
  readonly content: Uint8Array | null;
}

/** Makes all of the changes or, if one fails, none. */
export function applyChanges(changes: readonly Change[]): void {
  const undo: (() => void)[] = [];
  const makeFolder = (path: string): void => {
    if (existsSync(path)) return;
    makeFolder(dirname(path));
    Deno.mkdirSync(path);
    undo.push(() => Deno.removeSync(path));
  };
  try {
    for (const { path, content } of changes) {
      makeFolder(dirname(path));
      const before = existsSync(path) ? Deno.readFileSync(path) : null;
      // Opening first shows that the file can be written, and so that it can be put back.
      Deno.openSync(path, { write: true, create: true }).close();
      undo.push(() => write(path, before));
      write(path, content);
    }
  } catch (error) {
    for (const step of undo.reverse()) step();
    throw new UserError(
      `Nothing was changed, because a write failed: ${messageOf(error)}`,
    );
  }
}

function write(path: string, content: Uint8Array | null): void {
  if (content) Deno.writeFileSync(path, content);
  else Deno.removeSync(path);
}
