import { existsSync } from "node:fs";
import { sep } from "node:path";
import { section } from "../project/config.ts";
import type { EdgeFunction, Project } from "../project/mod.ts";
import { readSettings } from "../local/runtime/settings.ts";
import {
  localGraph,
  localImports,
  type Module,
  readModule,
} from "../source/modules.ts";
import { type Change, nameIn } from "./changes.ts";

/** What some changes to the module mean for the project's functions. */
export interface Effects {
  /** The functions that import a file which changes. */
  readonly stale: readonly EdgeFunction[];
  /** What the user has to look into. */
  readonly notes: readonly string[];
}

/** It follows the functions' imports, so it must run before the changes are made. */
export function effectsOn(
  { folder, functions }: Project,
  home: string,
  changes: readonly Change[],
): Effects {
  const inModule = (path: string): boolean => path.startsWith(home + sep);
  const replaced = new Map(
    changes.filter(({ path }) =>
      inModule(path) && path.endsWith(".ts") && existsSync(path)
    )
      .map(({ path, content }) => [path, content]),
  );
  if (replaced.size === 0) return { stale: [], notes: [] };
  const parsed = new Map<string, Module>();
  const read = (path: string): Module => {
    const module = parsed.get(path) ?? readModule(path);
    parsed.set(path, module);
    return module;
  };
  const notes = new Set<string>();
  const stale = functions.filter((one) => {
    try {
      const { imports } = readSettings(one, []);
      const graph = localGraph([one.entrypoint], imports, read);
      for (const module of graph.values()) {
        if (inModule(module.path)) continue;
        for (const path of localImports(module, imports)) {
          if (replaced.get(path) !== null) continue;
          notes.add(
            `${nameIn(folder, module.path)} imports ${
              nameIn(home, path)
            }, which the module no longer has. Import from mod.ts instead.`,
          );
        }
      }
      return graph.keys().some((path) => replaced.has(path));
    } catch {
      notes.add(
        `The imports of ${one.slug} could not be read. Deploy it again if it uses Keygate.`,
      );
      return false;
    }
  });
  return { stale, notes: [...notes] };
}

/**
 * The commands that deploy the functions just `opened` and the `stale` ones.
 * `--no-verify-jwt` beats the config, so only those get it whose check is off
 * for every remote.
 */
export function deployCommands(
  project: Project,
  stale: readonly EdgeFunction[],
  opened: string | readonly string[] = [],
): string[] {
  const isChecked = (slug: string): boolean =>
    ![opened].flat().includes(slug) &&
      stale.some((one) => one.slug === slug && one.verifyJwt) ||
    remotesThatVerify(project, slug).length > 0;
  const slugs = [
    ...new Set([...[opened].flat(), ...stale.map(({ slug }) => slug)]),
  ];
  const command = (names: string[], flag: string): string[] =>
    names.length > 0
      ? [`supabase functions deploy ${names.join(" ")}${flag}`]
      : [];
  return [
    ...command(slugs.filter((slug) => !isChecked(slug)), " --no-verify-jwt"),
    ...command(slugs.filter(isChecked), ""),
  ];
}

/**
 * The remotes that switch a function's `verify_jwt` on for themselves, whatever
 * the rest of the config says.
 */
export function remotesThatVerify(
  { settings, remotes }: Project,
  slug: string,
): string[] {
  return remotes.filter(({ name, functions }) =>
    "verify_jwt" in
      ["remotes", name, "functions", slug].reduce(section, settings) &&
    functions.some((one) => one.slug === slug && one.verifyJwt)
  ).map(({ name }) => name);
}

/** The end of a command's output. */
export function printNextSteps(
  { folder }: Project,
  notes: readonly string[],
  commands: readonly string[],
): void {
  for (const note of notes) console.log(`\n${note}`);
  if (commands.length > 0) {
    console.log(`\nNext, in ${folder}:\n  ${commands.join("\n  ")}`);
  }
}
