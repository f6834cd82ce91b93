// A password that is written into both a function and the app is known to whoever has the app.
import { Repository } from "../../callers/repository.ts";
import type { Project } from "../../project/mod.ts";
import { isCredential } from "../words.ts";
import { choicesFor, type SourceHints } from "./source_hints.ts";

/** Files that end up on a user's device. */
const CLIENT =
  /\.([jt]sx|vue|svelte|html?|dart|kt|swift)$|(^|\/)(src|public)\/.*\.[jt]s$/;
const SERVER =
  /(^|\/)(supabase\/functions|api|server|backend|scripts?)\/|[.+]server\.\w+$/;

/** The constants that a function compares a credential with, and that a file of the app has beside its name. */
export async function shippedSecrets(
  project: Project,
  slug: string,
  hints: SourceHints,
): Promise<string[]> {
  const secrets = [...hints.properties, ...hints.strings].filter(isCredential)
    .flatMap((name) => choicesFor(name, hints)).map(String)
    .filter((value) => /^\S{6,}$/.test(value));
  if (secrets.length === 0) return [];
  const repository = await Repository.open(project);
  const callers = repository.paths.filter((path) => {
    const name = repository.nameOf(path);
    return CLIENT.test(name) && !SERVER.test(name);
  }).map((path) => repository.read(path)).filter((text) =>
    text.includes(slug) && !/^\s*["']use server["']/m.test(text)
  );
  return secrets.filter((secret) =>
    callers.some((text) => text.split(/["'`]/).includes(secret))
  );
}
