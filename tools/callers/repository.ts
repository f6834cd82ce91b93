import { globSync, lstatSync, readFileSync, realpathSync } from "node:fs";
import { join, relative } from "node:path";
import { decodeText } from "../lib/files.ts";
import { repositoryRoot, unignoredFiles } from "../lib/git.ts";
import { maskKeys } from "../lib/secrets.ts";
import type { Project } from "../project/mod.ts";

const SOURCE =
  /\.([cm]?[jt]sx?|vue|svelte|astro|html?|dart|kts?|java|swift|py|rb|go|rs|cs|php|sh|ya?ml|sql)$/;
/** Tests, documentation, packages and build output call nothing that is deployed. */
const NOT_DEPLOYED =
  /(^|\/)(node_modules|Pods|\.next|\.venv|_shared\/keygate|__\w+__|e2e|cypress|(integration_|android)?[tT]ests?|[A-Z]\w+Tests)\/|[._-](test|spec|stories|min|d)\.\w+$|(^|\/)test_\w+\.py$|(^|scripts\/)test[-_][\w-]+\.\w+$|\/test\.[jt]s$|(^|\/)(openapi|swagger|pnpm-lock)[\w.-]*$/;
/** A larger file is a bundle or data, unless it is a dump of a schema. */
const MAX_CODE = 500_000;
const MAX_SQL = 20_000_000;
/** So many characters stay in memory, since the search passes over the files more than once. */
const MAX_KEPT = 200_000_000;

/** The source files of the repository that holds a project, without those that git ignores. */
export class Repository {
  readonly #texts = new Map<string, string>();
  #kept = 0;

  private constructor(
    readonly project: Project,
    /** The project's folder as it lies in the repository. */
    readonly folder: string,
    /** Absolute, with forward slashes. */
    readonly paths: readonly string[],
  ) {}

  /** Lists the files, and reads none. */
  static async open(project: Project): Promise<Repository> {
    // What lies above a link is not what lies above its target.
    const folder = lstatSync(project.folder).isSymbolicLink()
      ? realpathSync(project.folder)
      : project.folder;
    const root = await repositoryRoot(folder);
    const names = await namesBelow(root).catch(() => namesWithoutGit(root));
    const home = slashed(relative(root, folder));
    // Another project in the same repository may have functions of the same names.
    const others = [
      ...new Set(
        names.flatMap((name) =>
          /^(.+\/)supabase\/config\.(toml|jsonc?)$/.exec(name)?.[1] ?? []
        ),
      ),
    ].filter((other) => !`${home}/`.startsWith(other));
    const isDeployed = (name: string): boolean =>
      !NOT_DEPLOYED.test(
        // The project may lie in a folder named `tests`, and a function may be named `test`.
        (home && name.startsWith(`${home}/`) ? name.slice(home.length) : name)
          .replace(/supabase\/functions\/[a-z][\w-]*\/(?=index\.)/i, ""),
      );
    const top = slashed(root).replace(/\/$/, "");
    return new Repository(
      project,
      folder,
      names.filter((name) =>
        SOURCE.test(name) && isDeployed(name) &&
        !others.some((other) => name.startsWith(other))
      ).sort().map((name) => `${top}/${name}`),
    );
  }

  /** A file's text. It is empty for a link, and for a file that is too large or cannot be read. */
  read(path: string): string {
    const text = this.#texts.get(path) ?? textAt(path);
    if (!this.#texts.has(path) && this.#kept < MAX_KEPT) {
      this.#kept += text.length;
      this.#texts.set(path, text);
    }
    return text;
  }

  /** A path as reports show it. */
  nameOf(path: string): string {
    const { folder } = this.project;
    const from = slashed(path).startsWith(`${slashed(folder)}/`)
      ? folder
      : this.folder;
    return maskKeys(slashed(relative(from, path))).replace(/\p{Cc}/gu, " ");
  }
}

/** A path with forward slashes on every system. */
export function slashed(path: string): string {
  return path.replaceAll("\\", "/");
}

/** Git lists a repository inside this one, such as a submodule, as a folder. */
async function namesBelow(folder: string): Promise<string[]> {
  const names = await unignoredFiles(folder);
  const inner = names.filter((name) =>
    !/\.\w+$/.test(name) &&
    lstatSync(join(folder, name), { throwIfNoEntry: false })?.isDirectory()
  );
  const lists = await Promise.all(
    inner.map(async (name) =>
      (await namesBelow(join(folder, name))).map((below) =>
        `${name.replace(/\/$/, "")}/${below}`
      )
    ),
  );
  return names.concat(...lists);
}

/** Where git is missing, reading too much is better than missing a caller. */
function namesWithoutGit(cwd: string): string[] {
  return globSync(["**/*", ".github/**/*"], {
    cwd,
    exclude: ["**/node_modules"],
  }).map(slashed);
}

function textAt(path: string): string {
  try {
    const { isFile, size } = Deno.lstatSync(path);
    if (!isFile || size > (path.endsWith(".sql") ? MAX_SQL : MAX_CODE)) {
      return "";
    }
    return decodeText(readFileSync(path)).text;
  } catch {
    return "";
  }
}
