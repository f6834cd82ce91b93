import { dirname, join } from "node:path";
import type { DenoTool } from "./deno.ts";
import { candidatesFor, type Fallback, isTypesOnly } from "./fallbacks.ts";
import type { Scratch } from "./scratch.ts";

/** Where imports may come from when the code is not trusted. */
const CDNS = [
  "deno.land",
  "jsr.io",
  "esm.sh",
  "raw.esm.sh",
  "cdn.esm.sh",
  "esm.run",
  "cdn.jsdelivr.net",
  "cdn.skypack.dev",
  "unpkg.com",
  "jspm.dev",
  "ga.jspm.io",
  "denopkg.com",
  "cdn.sheetjs.com",
  "raw.githubusercontent.com",
  "gist.githubusercontent.com",
];
const REACH_MS = 3_000;
const DOWNLOAD_MS = 60_000;

/** How one specifier is to be loaded. */
export interface Choice {
  /** Nothing, if no copy could be had. */
  readonly target?: string;
  readonly fallback?: Fallback;
}

/** Where packages may be fetched from. */
export interface Sources {
  /** Try no CDN, only the npm registry. */
  readonly offline: boolean;
  /** The user chose to run this code, so it may import from any host. */
  readonly trusted: boolean;
}

/** Downloads packages into Deno's cache, and finds replacements for those that cannot be had. */
export class Packages {
  /** Lets Deno load remote modules from the hosts that are allowed. */
  readonly allowImport: string;
  #answers = new Map<string, Promise<unknown>>();

  constructor(
    readonly deno: DenoTool,
    readonly scratch: Scratch,
    readonly sources: Sources,
  ) {
    this.allowImport = sources.trusted
      ? "--allow-import"
      : `--allow-import=${CDNS.map((host) => `${host}:443`)}`;
  }

  /** The real module where it can be had, else the best replacement that can. */
  choose(specifier: string, npmrc: string): Promise<Choice> {
    return this.#once(["choose", specifier, npmrc], async () => {
      if (isTypesOnly(specifier)) return { target: shim("empty") };
      if (await this.#isAvailable(specifier, npmrc)) {
        return { target: specifier };
      }
      for (const candidate of candidatesFor(specifier)) {
        const target = candidate.includes(":") ? candidate : shim(candidate);
        if (!await succeeds(this.lock([target], npmrc))) continue;
        if (!target.startsWith("npm:")) {
          return {
            target,
            fallback: { specifier, kind: "stand-in", replacement: candidate },
          };
        }
        const replacement = await this.#withFile(target, npmrc);
        return {
          target: replacement,
          fallback: { specifier, kind: "npm", replacement },
        };
      }
      return { fallback: { specifier, kind: "missing", replacement: "" } };
    });
  }

  /**
   * Caches one function's packages and gives the lock file that pins them. Functions share one only
   * if they import the same, since Deno would let one's exact version settle another's range.
   */
  lock(specifiers: string[], npmrc: string): Promise<string> {
    const sorted = [...new Set(specifiers)].sort();
    return this.#once(
      ["lock", ...sorted, npmrc],
      () => this.#install(sorted, npmrc, []),
    );
  }

  /**
   * A CDN adds a file's ending and ignores `exports`, where Deno does neither.
   * The last resort is the whole package.
   */
  async #withFile(specifier: string, npmrc: string): Promise<string> {
    const whole = /^npm:(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? specifier;
    if (whole === specifier) return whole;
    const found = await this.deno.run([
      "run",
      "--allow-read",
      `--config=${this.scratch.config({}, npmrc)}`,
      `--lock=${await this.lock([specifier], npmrc)}`,
      import.meta.resolve("./first_file.ts"),
      ...["", ".js", ".mjs", "/index.js"].map((ending) => specifier + ending),
      specifier.replace(/(\/index)?\.m?js$/, ""),
    ]);
    return found.trim() || whole;
  }

  async #install(
    specifiers: string[],
    npmrc: string,
    flags: string[],
    limitMs?: number,
  ): Promise<string> {
    const root = this.scratch.write("root.js", importsOf(specifiers));
    const lock = join(dirname(root), `${crypto.randomUUID()}.lock`);
    await this.deno.run([
      "install",
      "--quiet",
      `--config=${this.scratch.config({}, npmrc)}`,
      `--lock=${lock}`,
      this.allowImport,
      ...flags,
      "--entrypoint",
      root,
    ], limitMs);
    return lock;
  }

  async #isAvailable(specifier: string, npmrc: string): Promise<boolean> {
    if (specifier.startsWith("npm:")) {
      return succeeds(this.lock([specifier], npmrc));
    }
    if (await succeeds(this.#install([specifier], npmrc, ["--cached-only"]))) {
      return true;
    }
    const { origin, host } = new URL(
      specifier.startsWith("jsr:")
        ? Deno.env.get("JSR_URL") ?? "https://jsr.io"
        : specifier,
    );
    const { offline, trusted } = this.sources;
    if (offline || !trusted && !CDNS.includes(host)) return false;
    // Where packets are dropped, Deno would wait for minutes on every URL.
    const reached = await this.#once(
      ["reach", origin],
      () =>
        succeeds(fetch(origin, {
          method: "HEAD",
          redirect: "manual",
          signal: AbortSignal.timeout(REACH_MS),
        })),
    );
    return reached &&
      succeeds(this.#install([specifier], npmrc, [], DOWNLOAD_MS));
  }

  #once<Value>(key: string[], ask: () => Promise<Value>): Promise<Value> {
    const name = JSON.stringify(key);
    if (!this.#answers.has(name)) this.#answers.set(name, ask());
    return this.#answers.get(name) as Promise<Value>;
  }
}

/** The text of a module that imports these. */
export function importsOf(specifiers: readonly string[]): string {
  return specifiers.map((one) => `import ${JSON.stringify(one)};\n`).join("");
}

function shim(name: string): string {
  return import.meta.resolve(`../shims/${name}.ts`);
}

function succeeds(work: Promise<unknown>): Promise<boolean> {
  return work.then(() => true, () => false);
}
