import { existsSync } from "node:fs";
import { dirname, relative, sep } from "node:path";
import { messageOf, UserError } from "../lib/command.ts";
import { listFolder } from "../lib/files.ts";

/** A file's new content, or null to remove it. */
export interface Change {
  readonly path: string;
  readonly content: Uint8Array | null;
}

/** The change that gives a file this text. */
export function writing(path: string, text: string): Change {
  return { path, content: new TextEncoder().encode(text) };
}

/** A path from `folder`, with forward slashes on every system. */
export function nameIn(folder: string, path: string): string {
  return relative(folder, path).replaceAll(sep, "/");
}

/** A line for the user about a change that is yet to be made. */
export function describeChange(
  folder: string,
  { path, content }: Change,
): string {
  const verb = !content ? "remove" : existsSync(path) ? "update" : "create";
  return `${verb} ${nameIn(folder, path)}`;
}

/** Makes all of the changes or, if one fails, none. A folder that loses its last file goes too. */
export function applyChanges(changes: readonly Change[]): void {
  const undo: (() => void)[] = [];
  const makeFolder = (path: string): void => {
    if (existsSync(path)) return;
    makeFolder(dirname(path));
    Deno.mkdirSync(path);
    undo.push(() => Deno.removeSync(path));
  };
  const removeIfEmpty = (path: string): void => {
    if (!existsSync(path) || listFolder(path).length > 0) return;
    Deno.removeSync(path);
    undo.push(() => Deno.mkdirSync(path));
    removeIfEmpty(dirname(path));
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
    for (const { path, content } of changes) {
      if (!content) removeIfEmpty(dirname(path));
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
