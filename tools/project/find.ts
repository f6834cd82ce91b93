import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { UserError, userPath } from "../lib/command.ts";
import { configPaths } from "./config.ts";
import { listFolder } from "../lib/files.ts";
import { ENTRYPOINTS, type Project, readProject } from "./mod.ts";

/** How far below a monorepo's root a project is looked for. */
const MAX_DEPTH = 4;

/**
 * The project that a command works on. With no folder it is the nearest one
 * from the current folder upward, as for the Supabase CLI. A named folder, like
 * `SUPABASE_WORKDIR`, leads upward only out of `supabase/` itself. Failing
 * that, it is the only project below.
 */
export function findProject(folder?: string): Project {
  const named = folder || Deno.env.get("SUPABASE_WORKDIR");
  const start = userPath(named || ".");
  if (!isFolder(start)) throw new UserError(`${start} is not a folder.`);
  const above = ancestors(start).filter((path) =>
    !named || path === start || path === dirname(start) &&
      basename(start) === "supabase"
  ).find(holdsProject);
  const candidates = above ? [above] : projectsBelow(start, MAX_DEPTH);
  if (candidates.length > 1) {
    throw new UserError(
      `${start} holds several Supabase projects. Name the one you mean:\n  ${
        candidates.map((path) => relative(userPath("."), path)).join("\n  ")
      }`,
    );
  }
  const project = readProject(candidates[0] ?? start);
  const { path, ignored } = project.config;
  if (ignored) {
    console.error(
      `Note: supabase/${
        basename(ignored)
      } is ignored, since the Supabase CLI reads supabase/${
        basename(path)
      } when there are both.`,
    );
  }
  return project;
}

function ancestors(path: string): string[] {
  return dirname(path) === path ? [path] : [path, ...ancestors(dirname(path))];
}

/** Apps often keep their client code in a folder named `supabase`, so the name is not enough. */
function holdsProject(folder: string): boolean {
  const home = join(folder, "supabase");
  const inside = (name: string): string[] => listFolder(join(home, name));
  try {
    return configPaths(folder).some((path) => existsSync(path)) ||
      [...inside("migrations"), ...inside("schemas")].some((name) =>
        name.endsWith(".sql")
      ) ||
      inside("functions").some((slug) =>
        ENTRYPOINTS.some((name) =>
          existsSync(join(home, "functions", slug, name))
        )
      );
  } catch {
    return false;
  }
}

function projectsBelow(folder: string, depth: number): string[] {
  return depth === 0
    ? []
    : subfolders(folder).flatMap((path) =>
      holdsProject(path) ? [path] : projectsBelow(path, depth - 1)
    );
}

/** Links, hidden folders, packages and what cannot be read are no part of the user's tree. */
function subfolders(folder: string): string[] {
  try {
    return readdirSync(folder, { withFileTypes: true })
      .filter((entry) =>
        entry.isDirectory() && !/^(\.|node_modules$)/.test(entry.name)
      )
      .map(({ name }) => join(folder, name))
      .sort();
  } catch {
    return [];
  }
}

function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}
