import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { UserError } from "../lib/command.ts";
import { listFolder, readTextFile, ROOT } from "../lib/files.ts";
import type { Project } from "../project/mod.ts";
import { type Change, writing } from "./changes.ts";

/**
 * The migrations that the project lacks: those of the parts asked for, and
 * those that mend what it has. One that it has may have run already, so it is
 * left alone. A part's migrations have titles that start with `keygate_<part>`.
 */
export function planMigrations(
  { folder, migrations }: Project,
  parts: readonly string[],
): Change[] {
  const source = join(ROOT, "supabase", "migrations");
  const title = (path: string): string => basename(path).replace(/^\d+_/, "");
  let latest =
    migrations.map((path) => basename(path).split(/[_-]/)[0]).sort().at(-1) ??
      "";
  return listFolder(source)
    .filter((name) => !migrations.map(title).includes(title(name)))
    .filter((name) =>
      parts.some((part) => title(name).startsWith(`keygate_${part}`)) ||
      amends(readTextFile(join(source, name)).text, migrations)
    )
    .map((name) => {
      latest = versionAfter(latest);
      return writing(
        join(folder, "supabase", "migrations", `${latest}_${title(name)}`),
        readTextFile(join(source, name)).text,
      );
    });
}

/**
 * Whether `sql` replaces one of Keygate's functions that these files define.
 * Their text is read, since migrations get renamed and squashed.
 */
function amends(sql: string, files: readonly string[]): boolean {
  const replaced = sql.matchAll(
    /^create or replace function public\.(keygate_\w+)/gm,
  );
  return [...replaced].some(([, name]) => {
    const defines = new RegExp(`function\\s+("?public"?\\.)?"?${name}\\b`, "i");
    return files.some((path) => defines.test(readFileSync(path, "latin1")));
  });
}

/**
 * The time now, unless that would not sort after `latest`. The CLI runs
 * migrations in order of name.
 */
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
