import type { Statement } from "../statements.ts";
import { STAND_IN_USES } from "./emulated_extensions.ts";

/** How SQL shows that it needs one of the extensions that people most often switch on by hand. */
const USES: ReadonlyMap<string, RegExp> = new Map([
  ...STAND_IN_USES,
  ["moddatetime", /\bmoddatetime"?\s*\(/i],
  ["vector", /\b(vector|halfvec)"?\s*\(\s*\d|\bextensions"?\."?vector\b/i],
  ["pg_trgm", /\bgi(n|st)_trgm_ops\b/i],
  ["citext", /\bcitext\b/i],
  ["unaccent", /\bunaccent"?\s*\(/i],
  [
    "postgis",
    /\b(geography|geometry)"?\s*\(\s*"?(multi|point|polygon|line|geometry)/i,
  ],
]);

/**
 * These keep their objects in a schema of their own, so it does not matter when
 * they are created.
 */
const OWN_SCHEMA = ["pg_net", "pg_cron"];

/**
 * The extensions that a project must have switched on in the dashboard, which leaves no migration
 * and puts them in `extensions`. Its SQL uses each, and does not itself create it there.
 */
export function switchedOnByHand(statements: readonly Statement[]): string[] {
  const sql = statements.map(({ text }) => text).join("\n");
  return [...USES].filter(([name, use]) => {
    if (!use.test(sql)) return false;
    const creations = statements.filter(({ creates }) =>
      creates?.kind === "extension" && creates.name === name
    );
    if (creations.length === 0) return true;
    // `if not exists` did nothing where it was there already.
    return creations.every(({ text }) => /\bif\s+not\s+exists\b/i.test(text)) &&
      (OWN_SCHEMA.includes(name) ||
        new RegExp(`\\bextensions"?\\."?${name}\\b`, "i").test(sql) &&
          !new RegExp(`\\bpublic"?\\."?${name}\\b`, "i").test(sql));
  }).map(([name]) => name);
}
