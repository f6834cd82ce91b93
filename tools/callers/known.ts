import { readSettings } from "../local/runtime/settings.ts";
import type { EdgeFunction } from "../project/mod.ts";
import { localImports, readModule } from "../source/modules.ts";
import { isStarter } from "../source/starter.ts";
import type { Known } from "./mod.ts";
import { slashed } from "./repository.ts";

/** What the functions' source says of them, where they are not run. A file that does not parse is left out. */
export function readFunctions(functions: readonly EdgeFunction[]): Known[] {
  // Functions share most of their files, and each is read once.
  const read = new Map<string, { text: string; next: string[] } | undefined>();
  return functions.map((one) => {
    const files = new Map<string, string>();
    const paths = new Set([one.entrypoint]);
    for (const path of paths) {
      if (!read.has(path)) read.set(path, ownFile(path, one));
      const file = read.get(path);
      if (file) files.set(path, file.text);
      for (const next of file?.next ?? []) paths.add(next);
    }
    return { slug: one.slug, entrypoint: one.entrypoint, files };
  });
}

function ownFile(
  path: string,
  owner: EdgeFunction,
): { text: string; next: string[] } | undefined {
  if (slashed(path).includes("/_shared/keygate/")) return undefined;
  try {
    const module = readModule(path);
    return isStarter(module.text) ? undefined : {
      text: module.text,
      next: localImports(module, readSettings(owner, []).imports),
    };
  } catch {
    return undefined;
  }
}
