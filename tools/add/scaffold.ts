import { existsSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../lib/command.ts";
import { listFolder, readTextFile } from "../lib/files.ts";
import { type Project, SLUG } from "../project/mod.ts";
import { type Change, writing } from "./changes.ts";
import { planVerifyJwtOff } from "./config_edit.ts";
import type { Receipt } from "./receipt.ts";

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

/** A function belongs to the user once it exists. Only naming it, with `--force`, replaces it. */
export function slugToScaffold(
  project: Project,
  receipt: Receipt | undefined,
  named: string | undefined,
  force: boolean,
): string | undefined {
  if (named === undefined && receipt) return undefined;
  const slug = named ?? DEFAULT_SLUG;
  if (!SLUG.test(slug)) {
    throw new UserError(
      "A function's name starts with a letter, and has only letters, digits, - and _.",
    );
  }
  const folder = join(project.folder, "supabase", "functions", slug);
  if (listFolder(folder).length === 0 || force && named) return slug;
  if (receipt?.functions.includes(slug)) return undefined;
  throw new UserError(
    `Nothing was changed. The function ${slug} exists. Guard it with "keygate protect", choose another name with --function, or replace it with --function ${slug} --force.`,
  );
}

/** The config comes last: verify_jwt must never be off before the guard is there. */
export function planScaffold(project: Project, slug: string): Change[] {
  const path = join(project.folder, "supabase", "functions", slug, "index.ts");
  const same = existsSync(path) && readTextFile(path).text === SCAFFOLD;
  return [
    ...same ? [] : [writing(path, SCAFFOLD)],
    ...planVerifyJwtOff(project, [{ slug, entrypoint: path }]),
  ];
}
