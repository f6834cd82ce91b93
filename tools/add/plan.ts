import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import { UserError } from "../lib/command.ts";
import { listFolder, readTextFile, ROOT } from "../lib/files.ts";
import { configuredPath, type Project, SLUG } from "../lib/project.ts";
import { section } from "../lib/config.ts";
import type { Change } from "./changes.ts";
import { withVerifyJwtOff } from "./config_edit.ts";
import { digest, readReceipt, type Receipt } from "./receipt.ts";

/** What the user asked for. */
export interface Wishes {
  readonly slug: string | undefined;
  readonly migrations: boolean;
  readonly force: boolean;
}

/** The function that a first run scaffolds when none is named. */
export const DEFAULT_SLUG = "guarded";

const SCAFFOLD = `import { guard } from "../_shared/keygate/mod.ts";

export default {
  fetch: guard({ allow: "user" }, (_request, { caller }) => {
    // Take \`supabase\` from the context too, to query the database as this user.
    return Response.json({ user: caller.user.id, role: caller.role });
  }),
};
`;

/** Works out every change and writes nothing. `slug` is set if a function is scaffolded. */
export function planChanges(
  project: Project,
  wishes: Wishes,
): { changes: Change[]; slug?: string } {
  const home = join(
    project.folder,
    "supabase",
    "functions",
    "_shared",
    "keygate",
  );
  const receiptPath = join(home, "receipt.json");
  const receipt = readReceipt(receiptPath);
  const source = join(ROOT, "shared");
  const module = new Map(
    listFolder(source).filter((name) => name.endsWith(".ts")).map((
      name,
    ) => [name, readTextFile(join(source, name)).text]),
  );
  const slug = slugToScaffold(project, receipt, wishes);
  const next: Receipt = {
    version: 1,
    files: Object.fromEntries(
      [...module].map(([name, text]) => [name, digest(text)]),
    ),
    functions: [...new Set([...receipt.functions, ...slug ? [slug] : []])],
  };
  const changes = [
    ...planModule(home, module, receipt, wishes.force),
    ...put(receiptPath, `${JSON.stringify(next, null, 2)}\n`),
    ...wishes.migrations ? planMigrations(project) : [],
    ...slug ? planFunction(project, slug) : [],
  ];
  return { changes, slug };
}

function planModule(
  home: string,
  module: Map<string, string>,
  receipt: Receipt,
  force: boolean,
): Change[] {
  const retired = listFolder(home).filter((name) =>
    Object.hasOwn(receipt.files, name) && !module.has(name)
  );
  const changes = [
    ...[...module].flatMap(([name, text]) => put(join(home, name), text)),
    ...retired.map((name) => ({ path: join(home, name), content: null })),
  ];
  const edited = changes.map(({ path }) => path)
    .filter((path) =>
      existsSync(path) &&
      digest(readTextFile(path).text) !== receipt.files[basename(path)]
    );
  if (edited.length === 0 || force) return changes;
  throw new UserError(
    `Nothing was changed. These files were edited or copied by hand, and --force would replace them:\n  ${
      edited.join("\n  ")
    }`,
  );
}

/** A function belongs to the user once it exists. Only naming it, with `--force`, replaces it. */
function slugToScaffold(
  project: Project,
  receipt: Receipt,
  { slug: named, force }: Wishes,
): string | undefined {
  if (named === undefined && receipt.functions.length > 0) return undefined;
  const slug = named ?? DEFAULT_SLUG;
  if (!SLUG.test(slug)) {
    throw new UserError(
      "A function's name starts with a letter, and has only letters, digits, - and _.",
    );
  }
  const settings = section(section(project.config.values, "functions"), slug);
  const folder = join(project.folder, "supabase", "functions", slug);
  const entrypoint = configuredPath(project.folder, settings.entrypoint);
  // Otherwise verify_jwt would go off for code that has no guard.
  if (entrypoint && entrypoint !== join(folder, "index.ts")) {
    throw new UserError(
      `The function ${slug} has its entrypoint elsewhere. Choose another name with --function.`,
    );
  }
  if (listFolder(folder).length === 0 || force && named) return slug;
  if (receipt.functions.includes(slug)) return undefined;
  throw new UserError(
    `Nothing was changed. The function ${slug} exists: choose another name with --function, or replace it with --function ${slug} --force.`,
  );
}

/** The config comes last: verify_jwt must never be off before the guard is there. */
function planFunction({ folder, config }: Project, slug: string): Change[] {
  const edited = withVerifyJwtOff(config, slug);
  return [
    ...put(join(folder, "supabase", "functions", slug, "index.ts"), SCAFFOLD),
    ...edited === config.text
      ? []
      : [{ path: config.path, content: config.encode(edited) }],
  ];
}

/** Adds those that the project lacks. One that it has may have run already, so it is left alone. */
function planMigrations({ folder, migrations }: Project): Change[] {
  const source = join(ROOT, "supabase", "migrations");
  const title = (path: string): string => basename(path).replace(/^\d+_/, "");
  let latest =
    migrations.map((path) => basename(path).split("_")[0]).sort().at(-1) ?? "";
  return listFolder(source)
    .filter((name) =>
      title(name).startsWith("keygate_") &&
      !migrations.map(title).includes(title(name))
    )
    .flatMap((name) => {
      latest = versionAfter(latest);
      return put(
        join(folder, "supabase", "migrations", `${latest}_${title(name)}`),
        readTextFile(join(source, name)).text,
      );
    });
}

/** The time now, unless that would not sort after `latest`. The CLI runs migrations in order of name. */
function versionAfter(latest: string): string {
  const stamp = (time: number): string =>
    new Date(time).toISOString().replace(/\D/g, "").slice(0, 14);
  const now = stamp(Date.now());
  if (!latest || `${now}_` > `${latest}_`) return now;
  const time = Date.parse(
    latest.replace(/^(....)(..)(..)(..)(..)(..)$|.*/, "$1-$2-$3T$4:$5:$6Z"),
  );
  if (time) return stamp(time + 1000);
  const next = String(BigInt(latest) + 1n).padStart(latest.length, "0");
  if (next > latest) return next;
  throw new UserError(
    `No name sorts after the migration ${latest}. Copy Keygate's migrations by hand.`,
  );
}

function put(path: string, text: string): Change[] {
  const same = existsSync(path) &&
    digest(readTextFile(path).text) === digest(text);
  return same ? [] : [{ path, content: new TextEncoder().encode(text) }];
}
