import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { UserError } from "./command.ts";
import { type Config, readConfig, section } from "./config.ts";
import { listFolder } from "./files.ts";

/** A function that `supabase functions deploy` would deploy. */
export interface EdgeFunction {
  readonly slug: string;
  readonly verifyJwt: boolean;
  readonly entrypoint: string;
  /** Its `deno.json` or import map. */
  readonly importMap: string | undefined;
}

/** A Supabase project on disk. All paths are absolute. */
export interface Project {
  readonly folder: string;
  readonly config: Config;
  readonly functions: readonly EdgeFunction[];
  /** In the order in which they run. */
  readonly migrations: readonly string[];
  /** Whether new objects in `public` are granted to the API's roles unasked. */
  readonly autoExpose: boolean;
}

/** What the CLI takes as a function's name. */
export const SLUG = /^[A-Za-z][\w-]*$/;

/** Reads the project whose `supabase/` folder is in `folder`. */
export function readProject(folder: string): Project {
  const config = readConfig(folder);
  const home = join(folder, "supabase");
  const listed = section(config.values, "functions");
  const inFolders = listFolder(join(home, "functions")).filter((name) =>
    SLUG.test(name)
  );
  const functions = [...new Set([...Object.keys(listed), ...inFolders])].sort()
    .flatMap((slug) => {
      const settings = section(listed, slug);
      const own = join(home, "functions", slug);
      const found = configuredPath(folder, settings.entrypoint) ??
        firstFile(own, ["index.ts", "index.js", "index.tsx"]);
      if (
        !flag(settings, "enabled") || !found && !Object.hasOwn(listed, slug)
      ) return [];
      const entrypoint = found ?? join(own, "index.ts");
      const importMap = configuredPath(folder, settings.import_map) ??
        firstFile(dirname(entrypoint), [
          "deno.json",
          "deno.jsonc",
          "import_map.json",
        ]) ??
        firstFile(join(home, "functions"), [
          "import_map.json",
          "deno.json",
          "deno.jsonc",
        ]);
      return [{
        slug,
        verifyJwt: flag(settings, "verify_jwt"),
        entrypoint,
        importMap,
      }];
    });
  const migrations = listFolder(join(home, "migrations"))
    .filter((name) => /^\d+_.*\.sql$/.test(name))
    .map((name) => join(home, "migrations", name));
  const autoExpose = flag(
    section(config.values, "api"),
    "auto_expose_new_tables",
  );
  return { folder, config, functions, migrations, autoExpose };
}

/** Where a path in the config file leads. It is relative to `supabase/`, and may be spelt for Windows. */
export function configuredPath(
  folder: string,
  setting: unknown,
): string | undefined {
  return setting
    ? resolve(folder, "supabase", String(setting).replaceAll("\\", "/"))
    : undefined;
}

/** Each of the CLI's switches that is read here is on unless set. */
function flag(settings: Record<string, unknown>, name: string): boolean {
  const variable = /^env\((.+)\)$/.exec(String(settings[name]))?.[1];
  const value = String(
    variable ? Deno.env.get(variable) : settings[name] ?? true,
  ).toLowerCase();
  if (value === "true" || value === "false") return value === "true";
  throw new UserError(
    `In the config file, ${name} must be true or false${
      variable ? `: set the variable ${variable}` : ""
    }.`,
  );
}

function firstFile(folder: string, names: string[]): string | undefined {
  return names.map((name) => join(folder, name)).find((path) =>
    existsSync(path)
  );
}
