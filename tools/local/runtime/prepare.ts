import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { messageOf } from "../../lib/command.ts";
import { readTextFile } from "../../lib/files.ts";
import type { EdgeFunction } from "../../project/mod.ts";
import { adapterFor } from "./adapter.ts";
import { DenoTool, denoVariables } from "./deno.ts";
import type { Fallback } from "./fallbacks.ts";
import { type Graph, type Import, type Module, walk } from "./graph.ts";
import { importsOf, Packages, type Sources } from "./packages.ts";
import { Scratch } from "./scratch.ts";
import { readSettings, type Settings } from "./settings.ts";

/** A function whose imports are resolved and cached, so that it boots with no network. */
export interface Prepared {
  readonly slug: string;
  /** A `file:` URL, for `bootFunction`. */
  readonly entrypoint: string;
  /** Why it cannot boot. There are then no `args`. */
  readonly error?: string;
  /** For `deno run`. They grant the function nothing but its imports. */
  readonly args: string[];
  /** What Deno itself needs, in an environment that is otherwise cleared. */
  readonly env: Record<string, string>;
  /** The paths of its own source files, the entrypoint first. */
  readonly sources: string[];
  /** Every path whose change would change this result, whether it exists or not. */
  readonly consulted: string[];
  /** All that it must be allowed to read. `ALLOW_READABLE` grants just that. */
  readonly readable: string[];
  readonly fallbacks: Fallback[];
}

/**
 * Gets functions ready to boot. It runs none of their code, and writes nothing
 * into their project.
 */
export interface Preparer extends AsyncDisposable {
  /** Its temporary folder. */
  readonly folder: string;
  /** Functions that are given together share the work. */
  prepare(functions: readonly EdgeFunction[], edit?: Edit): Promise<Prepared[]>;
}

/** Gives, by path, the text to run in place of some of a function's files. It must keep their imports. */
export type Edit = (
  slug: string,
  sources: string[],
) => ReadonlyMap<string, string>;

/** How to make a preparer. */
export interface PreparerOptions extends Partial<Sources> {
  /** An import for which there is no replacement stops the boot, and not just its own use. */
  strict?: boolean;
  /** Is told of each process that starts. */
  watch?(child: Deno.ChildProcess): void;
}

/** Goes beside a function's `args`. `--allow-read` could not name a path that has a comma. */
export const ALLOW_READABLE = "--permission-set=code";

const SHIMS = fileURLToPath(new URL("../shims", import.meta.url));

/**
 * `offline` defaults to the variable `KEYGATE_OFFLINE`. What was prepared boots
 * until this is disposed of.
 */
export async function createPreparer(
  {
    offline = /^(1|true|yes|on)$/i.test(Deno.env.get("KEYGATE_OFFLINE") ?? ""),
    trusted = false,
    strict = false,
    watch,
  }: PreparerOptions = {},
): Promise<Preparer> {
  await using resources = new AsyncDisposableStack();
  const scratch = resources.use(new Scratch());
  const deno = resources.use(new DenoTool(scratch.folder, watch));
  const packages = new Packages(deno, scratch, { offline, trusted });
  const { npmCache } = JSON.parse(
    await deno.run(["info", "--json", "--no-config"]),
  );

  /**
   * Deno's own parser and resolver read the local files of all functions that
   * have these settings.
   */
  async function readModules(
    settings: Settings,
    entrypoints: string[],
  ): Promise<Map<string, Module>> {
    const { modules }: { modules: Module[] } = JSON.parse(
      await deno.run([
        "info",
        "--json",
        "--no-remote",
        "--no-npm",
        "--no-lock",
        `--config=${scratch.config(settings)}`,
        scratch.write("root.js", importsOf(entrypoints)),
      ]),
    );
    return new Map(modules.map((module) => [module.specifier, module]));
  }

  /**
   * Import maps do not chain, so each file gets a scope that sends its imports
   * to their final targets.
   */
  async function link(
    { imports, scopes, compilerOptions }: Settings,
    graph: Graph,
    npmrc: string,
    edited: ReadonlyMap<string, string>,
  ): Promise<Pick<Prepared, "entrypoint" | "args" | "readable" | "fallbacks">> {
    const map = structuredClone({ imports, scopes });
    const copies = new Map([...edited].map(([path, text]) => [
      pathToFileURL(path).href,
      // The path keeps two files of one text apart, since they may import different neighbours.
      pathToFileURL(scratch.write(basename(path), text, { ".from": path }))
        .href,
    ]));
    const running = (url: string): string => copies.get(url) ?? url;
    const send = ({ referrer, written }: Import, target: string): void => {
      const key = /^\.{0,2}\//.test(written)
        ? new URL(written, running(referrer)).href
        : written;
      (map.scopes[running(referrer)] ??= {})[key] = running(target);
    };
    for (const one of graph.relatives) {
      if (copies.has(one.referrer) || copies.has(one.resolved)) {
        send(one, one.resolved);
      }
    }
    const fallbacks = new Set<Fallback>();
    const targets: string[] = [];
    await Promise.all(graph.imports.map(async (one) => {
      const { referrer, written, resolved } = one;
      let final = resolved;
      if (/^(npm|jsr|https?):/.test(resolved)) {
        const { target, fallback } = await packages.choose(resolved, npmrc);
        if (!target && strict && one.needed) {
          throw new Error(
            `${resolved} could not be fetched, and nothing stands in for it.`,
          );
        }
        if (target) targets.push(target);
        if (fallback) fallbacks.add(fallback);
        if (target !== resolved) {
          const source = readTextFile(fileURLToPath(referrer)).text;
          const adapter = adapterFor(source, written, resolved, target);
          final = pathToFileURL(scratch.write("adapter.mjs", adapter)).href;
        }
      }
      send(one, final);
    }));
    const readable = [...graph.sources, SHIMS, scratch.folder, npmCache];
    const permissions = { code: { read: readable } };
    const args = [
      "--quiet",
      "--no-prompt",
      "--cached-only",
      packages.allowImport,
      `--config=${scratch.config({ compilerOptions, permissions }, npmrc)}`,
      `--import-map=${scratch.write("map.json", JSON.stringify(map))}`,
      `--lock=${await packages.lock(targets, npmrc)}`,
    ];
    const entrypoint = running(pathToFileURL(graph.sources[0]).href);
    return { entrypoint, args, readable, fallbacks: [...fallbacks] };
  }

  function prepare(
    functions: readonly EdgeFunction[],
    edit?: Edit,
  ): Promise<Prepared[]> {
    const groups = new Map<string, Group>();
    return Promise.all(functions.map(async (edgeFunction) => {
      const entrypoint = pathToFileURL(edgeFunction.entrypoint).href;
      const consulted = [edgeFunction.entrypoint];
      const prepared = {
        slug: edgeFunction.slug,
        entrypoint,
        env: denoVariables(),
        consulted,
        args: [],
        sources: [] as string[],
        readable: [],
        fallbacks: [],
      };
      try {
        const settings = readSettings(edgeFunction, consulted);
        const key = JSON.stringify(settings);
        const group = groups.get(key) ?? { entrypoints: [] };
        groups.set(key, group);
        group.entrypoints.push(entrypoint);
        // Every function has joined its group by the time that this goes on.
        await Promise.resolve();
        group.modules ??= readModules(settings, group.entrypoints);
        const graph = walk(entrypoint, await group.modules);
        consulted.push(...graph.sources);
        prepared.sources = graph.sources.filter((path) => existsSync(path));
        if (graph.error) throw new Error(graph.error);

        // It can name any registry and holds tokens, so it counts only for code that is trusted.
        const npmrc = join(dirname(edgeFunction.entrypoint), ".npmrc");
        consulted.push(npmrc);
        const registries = trusted && existsSync(npmrc)
          ? readTextFile(npmrc).text
          : "";
        const edited = edit?.(prepared.slug, prepared.sources) ?? new Map();
        return {
          ...prepared,
          ...await link(settings, graph, registries, edited),
        };
      } catch (error) {
        return { ...prepared, error: messageOf(error) };
      }
    }));
  }

  const held = resources.move();
  return {
    folder: scratch.folder,
    prepare,
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

/** Functions with the same settings. */
interface Group {
  readonly entrypoints: string[];
  modules?: Promise<Map<string, Module>>;
}
