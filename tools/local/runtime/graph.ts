import { existsSync, realpathSync, statSync } from "node:fs";
import { isBuiltin } from "node:module";
import { fileURLToPath } from "node:url";

/** A module as `deno info --json` describes it. */
export interface Module {
  readonly specifier: string;
  readonly error?: string;
  readonly dependencies?: {
    specifier: string;
    isDynamic?: boolean;
    assertionType?: string;
    /** Absent where only types are imported. */
    code?: { specifier?: string; error?: string };
  }[];
}

/** An import, in one of a function's own files, that is not a relative path. */
export interface Import {
  readonly referrer: string;
  readonly written: string;
  /** After the function's import map. */
  readonly resolved: string;
  /** False if only a dynamic import leads to it. */
  readonly needed: boolean;
}

/** What one function's own files are, and what they import. */
export interface Graph {
  /** Paths, the entrypoint first. A missing file is listed too. */
  readonly sources: string[];
  readonly imports: Import[];
  /** The relative imports among those files. */
  readonly relatives: Import[];
  /** Why it cannot load. */
  readonly error?: string;
}

const CODE = /\.([cm]?[jt]s|[jt]sx|json|wasm)$/i;

function isCode(path: string): boolean {
  return CODE.test(realpathSync(path)) && statSync(path).isFile();
}

/** Follows a function's imports through its own files. */
export function walk(
  entrypoint: string,
  modules: ReadonlyMap<string, Module>,
): Graph {
  const sources = new Set<string>();
  const imports: Import[] = [];
  const relatives: Import[] = [];
  const errors: string[] = [];
  const seen = new Set<string>();
  // What only a dynamic import reaches may be broken without stopping the boot, so it comes last.
  const needed = new Set([entrypoint]);
  const optional = new Set<string>();

  for (const queue of [needed, optional]) {
    for (const referrer of queue) {
      if (seen.has(referrer)) continue;
      seen.add(referrer);
      const path = fileURLToPath(referrer);
      // Deno loads an import whatever the permissions say, so this is what keeps a .env out.
      if (existsSync(path) && !isCode(path)) {
        errors.push(`It imports ${path}, which is not code.`);
        continue;
      }
      sources.add(path);
      const { error, dependencies = [] } = modules.get(referrer) ?? {};
      if (error && queue === needed) {
        errors.push(existsSync(path) ? error : `${path} does not exist.`);
      }
      for (const { specifier: written, code, isDynamic } of dependencies) {
        if (!code) continue;
        const into = isDynamic ? optional : queue;
        const resolved = code.specifier ??
          (isBuiltin(written) ? `node:${written}` : undefined);
        if (!resolved) {
          if (into === needed) errors.push(String(code.error));
          continue;
        }
        if (resolved.startsWith("file:")) into.add(resolved);
        const isRelative = /^(\.{0,2}\/|data:)/.test(written) &&
          /^(file|data):/.test(resolved);
        (isRelative ? relatives : imports).push({
          referrer,
          written,
          resolved,
          needed: into === needed,
        });
      }
    }
  }
  return { sources: [...sources], imports, relatives, error: errors[0] };
}
