import type { Intrusion } from "../as_user/summary.ts";
import { harmfulDefiners } from "../database/definers.ts";
import { listed, WHO } from "../database/sentences.ts";
import type { FunctionEvidence } from "../function_evidence.ts";
import { describe } from "../mocks/effects.ts";
import { type Harm, levelFor } from "../users/mod.ts";
import { FILES, USERS } from "../users/ties.ts";
import type { Check } from "./check.ts";

export default {
  code: "user_acts_for_others",
  severity: 8.8,
  title: "One user can reach another's data, past your policies",
  inFunction(evidence) {
    const { project, asUser: { intrusion }, needsAccount } = evidence;
    if (!intrusion) return;
    const as = needsAccount ? "caller" : "anon";
    const { request, harms, picked, leavesBy } = intrusion;
    const what = picked
      ? `${
        describe(picked)
      }, by that value alone. No migration makes that, so it was judged by its calls`
      : inWords(harms, leavesBy);
    return {
      level: levelFor(project, as),
      problem: `${WHO[as]} sends ${request}. It ${what}.`,
      fix: fixFor(intrusion, evidence),
    };
  },
  inDatabase: (evidence) =>
    harmfulDefiners(evidence, ({ kind }) => kind !== "raises"),
} satisfies Check;

/** Such as "deletes the other user's account, and returns their row in notes (text)". */
function inWords(
  harms: readonly Harm[],
  leavesBy: Intrusion["leavesBy"],
): string {
  const clauses = [...Map.groupBy(harms, ({ kind }) => kind)].map(
    ([kind, alike]) => {
      const things = listed(alike.map(({ table, columns, ofNobody }) => {
        const row = `row in ${table.replace(/^public\./, "")}`;
        const which = columns.length > 0 && table !== FILES
          ? ` (${listed(columns)})`
          : "";
        return ofNobody
          ? `a ${row}${which} that policies keep from users`
          : `the other user's ${
            { [USERS]: "account", [FILES]: "file" }[table] ?? row
          }${which}`;
      }));
      return kind !== "reads"
        ? `${kind} ${things}`
        : leavesBy === "answer"
        ? `returns ${things}`
        : `sends ${things} to another host`;
    },
  );
  return clauses.slice(0, 2).join(", and ");
}

function fixFor(
  { harms, names }: Intrusion,
  { slug, results, calledBy, opening }: FunctionEvidence,
): string {
  const isGuarded = results.some(({ guarded }) => guarded);
  const protect = `npx keygate protect --function ${slug} --allow`;
  const servers = isGuarded ? 'allow: "secret"' : `${protect} secret`;
  const admins = isGuarded
    ? 'user: { claims: { "app_metadata.role": "admin" } }'
    : `${protect} user --claim app_metadata.role=admin`;
  const kinds = new Set(calledBy.map(({ kind }) => kind));
  if (kinds.size > 0 && !kinds.has("app")) {
    return `Your app does not call it, so admit only those who do${
      isGuarded
        ? `, as with ${servers}.`
        : `. See what that takes with: npx keygate protect --all --dry-run`
    }`;
  }
  if (names === "nothing" || harms[0]?.ofNobody) {
    return `Users need not do this. For a job, admit only secret keys (${servers}). For admins: ${admins}`;
  }
  const own = harms.length > 0 && harms.every(({ ownerCould }) => ownerCould)
    ? "Your policies let the owner do this, so query with the caller's `supabase` client and drop the service role"
    : undefined;
  const byId = names === "user"
    ? "Take the user's id from `caller.user.id`, and not from the request"
    : undefined;
  const steps = [own, byId].filter(Boolean).join(". ") ||
    "Check that the row is the caller's before you act on it";
  // An open function has another finding, which says how to guard it.
  const first = isGuarded || opening.to !== "nobody"
    ? ""
    : ` The guard gives you those: ${protect} user.`;
  return `${steps}.${own || byId ? first : ""} If it is for admins: ${admins}`;
}
