import { basename, join } from "node:path";
import { UserError } from "../lib/command.ts";
import { listFolder, readTextFile, ROOT } from "../lib/files.ts";
import type { Project } from "../project/mod.ts";
import { type Change, writing } from "./changes.ts";

/**
 * The migrations of the parts asked for that the project lacks. One that it has
 * may have run already, so it is left alone. A part's migrations are those
 * whose title starts with `keygate_<part>`.
 */
export function planMigrations(
  { folder, migrations }: Project,
  parts: readonly string[],
): Change[] {
  const source = join(ROOT, "supabase", "migrations");
  const title = (path: string): string => basename(path).replace(/^\d+_/, "");
  let latest =
    migrations.map((path) => basename(path).split("_")[0]).sort().at(-1) ?? "";
  return listFolder(source)
    .filter((name) =>
      parts.some((part) => title(name).startsWith(`keygate_${part}`)) &&
      !migrations.map(title).includes(title(name))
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
