import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../lib/command.ts";
import { readTextFile, ROOT } from "../lib/files.ts";
import type { Project } from "../project/mod.ts";
import { fingerprint, fingerprintOfText } from "../source/fingerprint.ts";
import { localGraph } from "../source/modules.ts";
import { type Change, nameIn, writing } from "./changes.ts";
import {
  comparedToOwn,
  isUnedited,
  planReceipt,
  readReceipt,
  type Receipt,
  VERSION,
} from "./receipt.ts";

const SOURCE = join(ROOT, "shared");
const CORE = ["mod", "lean"];

/** The entry points that `--with` takes. */
export const OPTIONAL = ["webhooks", "app_keys", "mcp", "sql"];

/** The module's place in a project, and the receipt that is there. */
export interface Copy {
  readonly home: string;
  readonly receipt: Receipt | undefined;
}

/** What a copy should gain, beside this version's core. */
export interface Wishes {
  readonly entries: readonly string[];
  /** The slug of a function that is scaffolded in the same run. */
  readonly scaffolded?: string;
  readonly force?: boolean;
}

/** Finds where the module is, or would be. */
export function readCopy({ folder }: Project): Copy {
  const home = join(folder, "supabase", "functions", "_shared", "keygate");
  return { home, receipt: readReceipt(join(home, "receipt.json")) };
}

/** The changes that bring a copy to this version. It keeps the entry points that it had. */
export function planModule(
  { home, receipt }: Copy,
  { entries, scaffolded, force }: Wishes,
): Change[] {
  if (receipt && comparedToOwn(receipt.keygate) > 0 && !force) {
    throw new UserError(
      `Nothing was changed. The project has Keygate ${receipt.keygate}, which is newer than this one, ${VERSION}. Update Keygate, or downgrade with "keygate add --force".`,
    );
  }
  const present = filesIn(home);
  const optional = OPTIONAL.filter((name) =>
    entries.includes(name) ||
    (receipt?.with.includes(name) ?? present.has(`${name}.ts`))
  );
  const wanted = sourceFiles([...CORE, ...optional]);
  const outdated = [...wanted].filter(([name, { hash }]) =>
    !present.has(name) ||
    fingerprintOfText(name, present.get(name) ?? "") !== hash
  );
  const retired = [...present].filter(([name, text]) =>
    !wanted.has(name) &&
    (Object.hasOwn(receipt?.files ?? {}, name) ||
      isUnedited(name, text, receipt))
  );
  const edited = [...outdated, ...retired].map(([name]) => name).filter(
    (name) => {
      const text = present.get(name);
      return text !== undefined && !isUnedited(name, text, receipt);
    },
  );
  if (edited.length > 0 && !force) {
    throw new UserError(
      `Nothing was changed. These files were edited or copied by hand, and "keygate add --force" would replace them:\n  ${
        edited.map((name) => join(home, name)).join("\n  ")
      }`,
    );
  }
  return [
    ...outdated.map(([name, { text }]) => writing(join(home, name), text)),
    ...retired.map(([name]) => ({ path: join(home, name), content: null })),
    ...planReceipt(join(home, "receipt.json"), {
      keygate: VERSION,
      with: optional,
      files: Object.fromEntries(
        [...wanted].map(([name, { hash }]) => [name, hash]),
      ),
      functions: [
        ...new Set([
          ...receipt?.functions ?? [],
          ...scaffolded ? [scaffolded] : [],
        ]),
      ],
    }),
  ];
}

/** All that the entry points import, by path in the module. */
function sourceFiles(
  entries: string[],
): Map<string, { text: string; hash: string }> {
  const graph = localGraph(
    entries.map((name) => join(SOURCE, `${name}.ts`)),
  );
  return new Map(
    [...graph.values()].sort((a, b) => a.path < b.path ? -1 : 1).map((
      { path, text, tree },
    ) => [nameIn(SOURCE, path), { text, hash: fingerprint(tree) }]),
  );
}

/**
 * The text of each source file in a copy. Only these are ever removed, whatever
 * a receipt lists.
 */
function filesIn(home: string): Map<string, string> {
  const names = existsSync(home)
    ? readdirSync(home, { recursive: true, encoding: "utf8" })
    : [];
  return new Map(
    names.sort().map((name) => join(home, name))
      .filter((path) => path.endsWith(".ts") && statSync(path).isFile())
      .map((path) => [nameIn(home, path), readTextFile(path).text]),
  );
}
