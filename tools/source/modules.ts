import { existsSync, statSync } from "node:fs";
import { fileURLToPath, pathToFileURL } from "node:url";
import { readTextFile, type TextFile } from "../lib/files.ts";
import { type File, parseModule, specifiersIn } from "./syntax.ts";

/** A source file, parsed. */
export interface Module extends TextFile {
  readonly path: string;
  readonly tree: File;
}

/** The `imports` of an import map, with absolute URLs. */
export type Imports = Record<string, string>;

/** Throws if the file is missing or does not parse. */
export function readModule(path: string): Module {
  const file = readTextFile(path);
  return { ...file, path, tree: parseModule(path, file.text) };
}

/**
 * The URL that a specifier in the file at `from` stands for. A bare one that is
 * not mapped stays as it is.
 */
export function resolveSpecifier(
  specifier: string,
  from: string,
  imports: Imports,
): string {
  const url = /^\.{0,2}\//.test(specifier)
    ? new URL(specifier, pathToFileURL(from)).href
    : specifier;
  const [longest] = Object.keys(imports)
    .filter((name) =>
      name === url || name.endsWith("/") && url.startsWith(name)
    )
    .sort((a, b) => b.length - a.length);
  return longest ? imports[longest] + url.slice(longest.length) : url;
}

/** The path of the source file that a URL names, if it names one on this disk. */
export function sourcePath(url: string): string | undefined {
  const path = url.startsWith("file:") ? fileURLToPath(url) : "";
  return /\.m?[jt]sx?$/.test(path) && existsSync(path) &&
      statSync(path).isFile()
    ? path
    : undefined;
}

/** The local files that a module imports itself. */
export function localImports(
  { path, tree }: Module,
  imports: Imports,
): string[] {
  return specifiersIn(tree).flatMap((specifier) =>
    sourcePath(resolveSpecifier(specifier, path, imports)) ?? []
  );
}

/** The files at `roots` and all the local ones that they import, by path. */
export function localGraph(
  roots: readonly string[],
  imports: Imports = {},
  read: (path: string) => Module = readModule,
): Map<string, Module> {
  const graph = new Map<string, Module>();
  const paths = new Set(roots);
  for (const path of paths) {
    const module = read(path);
    graph.set(path, module);
    for (const next of localImports(module, imports)) paths.add(next);
  }
  return graph;
}
