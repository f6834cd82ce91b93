// A password that is written into both a function and the app is known to whoever has the app. It
// is real, so the doctor never sends it: the function's copy and the caller both get a made-up one.
import type { Repository } from "../../callers/repository.ts";
import { readSource } from "../../source/flow/mod.ts";
import { isCredential } from "../words.ts";
import { choicesFor, hintsIn, type SourceHints } from "./source_hints.ts";

/** Files that end up on a user's device. */
const CLIENT =
  /\.([jt]sx|vue|svelte|html?|dart|kt|swift)$|(^|\/)(src|public)\/.*\.[jt]s$/;
const SERVER =
  /(^|\/)(supabase\/functions|api|server|backend|scripts?)\/|[.+]server\.\w+$/;
/** A bare `code` or `key` is more often an error's or a setting's, which both sides know. */
const LABEL = /^(code|key) ([a-z_.-]+|PGRST\d+)$/;

/** The constants that a function compares a credential with. */
export function writtenSecrets(hints: SourceHints): string[] {
  const names = [...hints.properties, ...hints.strings].filter(isCredential);
  return [
    ...new Set(
      names.flatMap((name) =>
        choicesFor(name, hints).map(String).filter((value) =>
          /^\S{6,}$/.test(value) && !LABEL.test(`${name} ${value}`)
        )
      ),
    ),
  ];
}

/** The hints, with another text in place of each such constant that a file of the app has beside the function's name. */
export function withoutShippedSecrets(
  hints: SourceHints,
  slug: string,
  repository: Repository,
): SourceHints {
  const secrets = writtenSecrets(hints);
  if (secrets.length === 0) return hints;
  const quoted = new Set(
    repository.paths.filter((path) => {
      const name = repository.nameOf(path);
      return CLIENT.test(name) && !SERVER.test(name);
    }).map((path) => repository.read(path)).filter((text) =>
      text.includes(slug) && !/^\s*["']use server["']/m.test(text)
    ).flatMap((text) => text.split(/["'`]/)),
  );
  const swaps = secrets.filter((secret) => quoted.has(secret))
    .map((secret, at) => [secret, lookalike(secret, at)]);
  if (swaps.length === 0) return hints;
  const swapped = (code: string): string =>
    swaps.reduce(
      (code, [secret, madeUp]) =>
        code.replace(
          new RegExp(`(?<=["'\`])${RegExp.escape(secret)}(?=["'\`])`, "g"),
          madeUp,
        ),
      code,
    );
  const others = hintsIn(
    [...hints.files].map(([path, code]) => readSource(path, swapped(code))),
  );
  return { ...others, shipped: swaps.map(([, madeUp]) => madeUp) };
}

/** A function may check the length of a PIN, and that it is all digits, before it compares it. */
function lookalike(secret: string, at: number): string {
  return String(at).padStart(secret.length, /^\d+$/.test(secret) ? "4" : "q");
}
