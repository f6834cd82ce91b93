import { pathToFileURL } from "node:url";
import { readSettings } from "../local/runtime/settings.ts";
import type { EdgeFunction } from "../project/mod.ts";
import { localGraph, type Module, readModule } from "../source/modules.ts";
import { isStarter } from "../source/starter.ts";
import type { Known } from "./mod.ts";

/** What the functions' source says of them, where they are not run. One that does not parse has no files. */
export function readFunctions(functions: readonly EdgeFunction[]): Known[] {
  const modules = new Map<string, Module>();
  const read = (path: string): Module => {
    const module = modules.get(path) ?? readModule(path);
    modules.set(path, module);
    return module;
  };
  return functions.map((one) => {
    const { slug, entrypoint } = one;
    try {
      const graph = localGraph(
        [entrypoint],
        readSettings(one, []).imports,
        read,
      );
      const own = graph.values().filter(({ path, text }) =>
        !/_shared\/keygate\//.test(pathToFileURL(path).href) && !isStarter(text)
      );
      return {
        slug,
        entrypoint,
        files: new Map(own.map(({ path, text }) => [path, text])),
      };
    } catch {
      return { slug, entrypoint, files: new Map() };
    }
  });
}
