import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { isRecord } from "../../../shared/lib/values.ts";
import { parseConfig } from "../../project/config.ts";
import { readTextFile } from "../../lib/files.ts";
import type { EdgeFunction } from "../../project/mod.ts";

/** Specifiers, and what they stand for. */
export type Imports = Record<string, string>;

/**
 * The part of a function's `deno.json` or import map that decides what runs,
 * with absolute URLs. Deno never sees the original, whose `vendor`, `lock` or
 * `nodeModulesDir` would write into the project.
 */
export interface Settings {
  readonly imports: Imports;
  readonly scopes: Record<string, Imports>;
  readonly compilerOptions: Record<string, unknown>;
}

const EMIT_OPTION =
  /^(jsx|experimentalDecorators|emitDecoratorMetadata|verbatimModuleSyntax)/;

/** Reads a function's settings, and adds each file that it consults to `consulted`. */
export function readSettings(
  { entrypoint, importMap }: EdgeFunction,
  consulted: string[],
): Settings {
  const read = (path: string): Record<string, unknown> => {
    consulted.push(path);
    if (!existsSync(path)) throw new Error(`${path} does not exist.`);
    return parseConfig(path, readTextFile(path).text.trimEnd() || "{}");
  };
  const settings: Settings = { imports: {}, scopes: {}, compilerOptions: {} };
  const merge = (path: string, values = read(path)): void => {
    const base = pathToFileURL(path);
    Object.assign(settings.imports, absolute(values.imports, base));
    for (const [scope, imports] of entries(values.scopes)) {
      settings.scopes[new URL(scope, base).href] = absolute(imports, base);
    }
    for (const [name, value] of entries(values.compilerOptions)) {
      if (EMIT_OPTION.test(name)) settings.compilerOptions[name] = value;
    }
  };

  // The CLI reads a package.json only beside the entrypoint, and only where there is no import map.
  const manifest = join(dirname(entrypoint), "package.json");
  if (!importMap && existsSync(manifest)) {
    for (const [name, range] of entries(read(manifest).dependencies)) {
      settings.imports[name] = /^(npm|jsr):/.test(String(range))
        ? String(range)
        : `npm:${name}@${range}`;
    }
  }
  if (!importMap) return settings;

  for (const name of ["deno.json", "deno.jsonc"]) {
    const parent = join(dirname(importMap), "..", name);
    if (existsSync(parent) && isWorkspace(parent)) merge(parent);
  }
  const own = read(importMap);
  if (typeof own.importMap === "string") {
    merge(resolve(dirname(importMap), own.importMap));
  }
  merge(importMap, own);
  return settings;
}

function isWorkspace(path: string): boolean {
  try {
    return "workspace" in parseConfig(path, readTextFile(path).text);
  } catch {
    // A broken file that is not the function's own must not stop it.
    return false;
  }
}

function absolute(imports: unknown, base: URL): Imports {
  const fix = (text: string): string =>
    /^\.{0,2}\//.test(text) ? new URL(text, base).href : text;
  return Object.fromEntries(
    entries(imports).flatMap(([from, to]) =>
      typeof to === "string" ? [[fix(from), fix(to)]] : []
    ),
  );
}

function entries(value: unknown): [string, unknown][] {
  return isRecord(value) ? Object.entries(value) : [];
}
