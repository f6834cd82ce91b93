import { globSync, realpathSync, statSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { UserError } from "../../lib/command.ts";
import { section, type Settings } from "../../project/config.ts";
import type { Project } from "../../project/mod.ts";
import { flag } from "../../project/settings.ts";

/** What a project's config says of its Data API. */
export interface ApiSettings {
  /** The first is the default. */
  readonly schemas: readonly string[];
  readonly searchPath: readonly string[];
  readonly maxRows: number;
}

/** A project's SQL files, each list in the order in which it runs. */
export interface SqlPaths {
  readonly roles: readonly string[];
  readonly migrations: readonly string[];
  readonly schemas: readonly string[];
  readonly seeds: readonly string[];
}

/** Reads `[api]`, with the CLI's defaults. */
export function apiSettings(settings: Settings): ApiSettings {
  const api = section(settings, "api");
  return {
    schemas: list(api, "schemas") ?? ["public", "graphql_public"],
    searchPath: list(api, "extra_search_path") ?? ["public", "extensions"],
    maxRows: wholeNumber(api, "max_rows") ?? 1000,
  };
}

/** Finds the files that `[db]` names, with the CLI's defaults. */
export function sqlPaths(project: Project): SqlPaths {
  const db = section(project.settings, "db");
  const seed = section(db, "seed");
  const declared = list(section(db, "migrations"), "schema_paths");
  const matching = (patterns: string[]): string[] =>
    filesMatching(join(project.folder, "supabase"), patterns);
  return {
    roles: matching(["roles.sql"]),
    migrations: project.migrations,
    schemas: matching(declared?.length ? declared : ["schemas"]),
    seeds: flag(seed, "enabled")
      ? matching(list(seed, "sql_paths") ?? ["seed.sql"])
      : [],
  };
}

/** A path as reports show it. */
export function shownPath({ folder }: Project, path: string): string {
  return relative(folder, path).replaceAll("\\", "/");
}

/**
 * Errors quote a file, so a link or a pattern must not lead to one that is no
 * SQL, such as a key.
 */
export function isSqlFile(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isFile() === true &&
    /\.sql$/i.test(realpathSync(path));
}

/**
 * A pattern's matches run in the order of their names, and a folder stands for
 * all the SQL in it.
 */
function filesMatching(home: string, patterns: string[]): string[] {
  const glob = (cwd: string, pattern: string): string[] =>
    globSync(pattern, { cwd }).map((path) => resolve(cwd, path)).sort();
  const paths = patterns
    .flatMap((pattern) => glob(home, pattern.replaceAll("\\", "/")))
    .flatMap((path) =>
      statSync(path, { throwIfNoEntry: false })?.isDirectory()
        ? glob(path, "**/*.sql")
        : [path]
    );
  return [...new Set(paths)].filter(isSqlFile);
}

/** A setting that lists strings, if it is set. */
export function list(settings: Settings, name: string): string[] | undefined {
  const value = settings[name];
  if (value === undefined) return undefined;
  // The CLI takes a list from a variable as names with commas between them.
  const items = typeof value === "string" ? value.split(",") : value;
  if (Array.isArray(items) && items.every((item) => typeof item === "string")) {
    return items.map((item) => item.trim()).filter(Boolean);
  }
  throw new UserError(`In the config file, ${name} must be a list of strings.`);
}

/** A setting that counts something, if it is set. */
export function wholeNumber(
  settings: Settings,
  name: string,
): number | undefined {
  const value = settings[name];
  if (value === undefined) return undefined;
  if (/^\d+$/.test(String(value))) return Number(value);
  throw new UserError(`In the config file, ${name} must be a whole number.`);
}
