import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UserError } from "../lib/command.ts";
import { type Config, readConfig, section, type Settings } from "./config.ts";
import { listFolder } from "../lib/files.ts";
import { flag, overlay, resolveVariables, variableIn } from "./settings.ts";

/** A function that `supabase functions deploy` would deploy. */
export interface EdgeFunction {
  readonly slug: string;
  readonly verifyJwt: boolean;
  readonly entrypoint: string;
  /** Its `deno.json` or import map. */
  readonly importMap: string | undefined;
}

/** A hosted project that has settings of its own, under `[remotes.<name>]`. */
export interface Remote {
  readonly name: string;
  /** Its ref, the first label of its URL. */
  readonly projectId: string | undefined;
  /** The functions as they would be deployed there. */
  readonly functions: readonly EdgeFunction[];
}

/** A Supabase project on disk. All paths are absolute. */
export interface Project {
  readonly folder: string;
  readonly config: Config;
  /** The config's values, with each `env(…)` filled in whose variable is set. */
  readonly settings: Settings;
  /** As they are served locally, and deployed to a project that is not among `remotes`. */
  readonly functions: readonly EdgeFunction[];
  readonly remotes: readonly Remote[];
  /** In the order in which they run. */
  readonly migrations: readonly string[];
  /** The other SQL files in that folder, which the CLI skips. */
  readonly misnamed: readonly string[];
  /** Whether new objects in `public` are granted to the API's roles unasked. */
  readonly autoExpose: boolean;
}

/** What the CLI takes as a function's name. */
export const SLUG = /^[A-Za-z][\w-]*$/;

/** The files that make a folder a function. */
export const ENTRYPOINTS = ["index.ts", "index.js", "index.tsx"];

/** The CLI's form of name, or the one with a dash that Lovable gave to migrations as it applied them. */
const MIGRATION = /^(\d+_.*|\d{14}-([\da-f-]{36})?)\.sql$/;

/** Reads the project whose `supabase/` folder is in `folder`. It needs no config file. */
export function readProject(folder: string): Project {
  const home = join(folder, "supabase");
  if (!existsSync(home)) {
    throw new UserError(
      `${folder} has no supabase/config.toml, functions or migrations. Name the folder that holds supabase/, or run "supabase init" there.`,
    );
  }
  const config = readConfig(folder);
  const settings = resolveVariables(folder, config.values);
  const { migrations = [], misnamed = [] } = Object.groupBy(
    listFolder(join(home, "migrations")).filter((name) => /\.sql$/i.test(name))
      .map((name) => join(home, "migrations", name)),
    (path) => MIGRATION.test(basename(path)) ? "migrations" : "misnamed",
  );
  return {
    folder,
    config,
    settings,
    functions: readFunctions(folder, section(settings, "functions")),
    remotes: readRemotes(folder, settings),
    migrations,
    misnamed,
    autoExpose: flag(section(settings, "api"), "auto_expose_new_tables"),
  };
}

function readFunctions(folder: string, listed: Settings): EdgeFunction[] {
  const home = join(folder, "supabase", "functions");
  const inFolders = listFolder(home).filter((name) => SLUG.test(name));
  const slugs = [...new Set([...Object.keys(listed), ...inFolders])].sort();
  return slugs.flatMap((slug) => {
    const settings = section(listed, slug);
    const found = configuredPath(folder, settings.entrypoint) ??
      firstFile(join(home, slug), ENTRYPOINTS);
    if (!flag(settings, "enabled")) return [];
    if (!found && !Object.hasOwn(listed, slug)) return [];
    const entrypoint = found ?? join(home, slug, "index.ts");
    const denoJson = ["deno.json", "deno.jsonc"];
    const importMap = configuredPath(folder, settings.import_map) ??
      firstFile(dirname(entrypoint), [...denoJson, "import_map.json"]) ??
      firstFile(home, ["import_map.json", ...denoJson]);
    const verifyJwt = flag(settings, "verify_jwt");
    return [{ slug, verifyJwt, entrypoint, importMap }];
  });
}

function readRemotes(folder: string, settings: Settings): Remote[] {
  const remotes = section(settings, "remotes");
  return Object.keys(remotes).map((name) => {
    const remote = section(remotes, name);
    const own = section(remote, "functions");
    const overrides = Object.fromEntries(
      Object.keys(own).map((slug) => [slug, mostOpen(section(own, slug))]),
    );
    const listed = overlay(section(settings, "functions"), overrides);
    return {
      name,
      projectId: remote.project_id?.toString(),
      functions: readFunctions(folder, listed),
    };
  });
}

/** A remote's variables are often set only where it is deployed from. Assume the worst of those. */
function mostOpen(settings: Settings): Settings {
  return {
    ...settings,
    ...variableIn(settings.enabled) ? { enabled: true } : {},
    ...variableIn(settings.verify_jwt) ? { verify_jwt: false } : {},
  };
}

/**
 * Where a path in the config file leads. It is relative to `supabase/`, and may
 * be spelt for Windows.
 */
export function configuredPath(
  folder: string,
  setting: unknown,
): string | undefined {
  return setting
    ? resolve(folder, "supabase", String(setting).replaceAll("\\", "/"))
    : undefined;
}

function firstFile(folder: string, names: string[]): string | undefined {
  return names.map((name) => join(folder, name)).find((path) =>
    existsSync(path)
  );
}
