// Below a package.json, Deno looks for `npm:` imports in node_modules alone,
// and so fails on most functions. The platform never sees that file.
import { existsSync, readdirSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, join, resolve, sep } from "node:path";
import { pathToFileURL } from "node:url";
import { readTextFile } from "../lib/files.ts";
import { localGraph, type Module, sourcePath } from "../source/modules.ts";
import { specifiersIn } from "../source/syntax.ts";

const FUNCTIONS = join(sep, "supabase", "functions", sep);

/**
 * Whether a command runs Deno on code in supabase/functions, and would lose
 * nothing if Deno ignored package.json.
 */
export function canIgnorePackageJson(
  [command, verb, ...args]: readonly string[],
  cwd: string,
): boolean {
  const isDeno = /^deno(\.exe)?$/.test(basename(command));
  if (!isDeno || !["test", "check", "run"].includes(verb)) return false;
  const named = args.map((arg) => resolve(cwd, arg)).filter(existsSync);
  const paths = named.length > 0 ? named : [cwd];
  if (!paths.some((path) => (path + sep).includes(FUNCTIONS))) return false;
  try {
    // Deno would take the packages out of a lock file that lists them.
    const lock = join(cwd, "deno.lock");
    if (existsSync(lock) && readTextFile(lock).text.includes('"packageJson"')) {
      return false;
    }
    return !localGraph(paths.flatMap(sourcesIn)).values().some(usesPackageJson);
  } catch {
    // Deno says better what is wrong with the code.
    return false;
  }
}

function sourcesIn(path: string): string[] {
  const paths = statSync(path).isDirectory()
    ? readdirSync(path, { recursive: true, encoding: "utf8" })
      .filter((name) => !name.includes("node_modules"))
      .map((name) => join(path, name))
    : [path];
  return paths.flatMap((one) => sourcePath(pathToFileURL(one).href) ?? []);
}

/** Whether it imports an installed package, or a `#name`, by a bare specifier. */
function usesPackageJson({ path, tree }: Module): boolean {
  const folders = createRequire(path).resolve.paths("package") ?? [];
  return specifiersIn(tree).some((specifier) => {
    const name = /^(@[^/]+\/)?[\w-][^/:]*(?=\/|$)/.exec(specifier)?.[0];
    return specifier.startsWith("#") ||
      name && folders.some((folder) => existsSync(join(folder, name)));
  });
}
