import type { Intrusion } from "../as_user/summary.ts";
import { harmfulDefiners } from "../database/definers.ts";
import { listed, WHO } from "../database/sentences.ts";
import type { FunctionEvidence } from "../function_evidence.ts";
import { describe, unqualified } from "../mocks/effects.ts";
import { type Harm, levelFor } from "../users/mod.ts";
import { FILES, USERS } from "../users/ties.ts";
import type { Check } from "./check.ts";

export default {
  code: "user_acts_for_others",
  severity: 8.8,
  title: "One user can reach another's data, past your policies",
  inFunction(evidence) {
    const { project, asUser: { intrusion, mailing }, needsAccount } = evidence;
    if (!intrusion) {
      return mailing === undefined ? undefined : {
        level: "warning",
        problem:
          `${WHO.caller} sends ${mailing}. It mails the other user, with no look at who asked.`,
        fix:
          "Check that the caller has to do with that user or row. If only your server needs it, admit only secret keys.",
      };
    }
    const as = needsAccount ? "caller" : "anon";
    const { request, harms, loss, picked, names, assumes } = intrusion;
    const what = picked
      ? `${describe(picked)}, ${
        names === "nothing" ? "whoever asks" : "by that value alone"
      }. That could not be tried on a row, so it was judged by its calls`
      : loss?.deed ?? inWords(harms);
    return {
      level: levelFor(project, as),
      problem: `${WHO[as]} sends ${request}. It ${what}.${assumes}`,
      fix: fixFor(intrusion, evidence),
    };
  },
  inDatabase: (evidence) =>
    harmfulDefiners(evidence, ({ kind }) => kind !== "raises"),
} satisfies Check;

/** Such as "deletes the other user's account, and returns their row in notes (text)". */
function inWords(
  harms: readonly Harm[],
): string {
  const deeds = Map.groupBy(harms, ({ kind, by = "answer" }) => kind + by);
  const clauses = [...deeds.values()].map(
    (alike) => {
      const [{ kind, by = "answer" }] = alike;
      const things = listed(alike.map(({ table, columns, ofNobody }) => {
        const row = `row in ${unqualified(table)}`;
        const which = columns.length > 0 && table !== FILES
          ? ` (${listed(columns)})`
          : "";
        const thing = { [USERS]: "account", [FILES]: "file" }[table] ?? row;
        if (ofNobody && kind === "adds") {
          return `a ${row} that policies let no user add`;
        }
        if (ofNobody) return `a ${row}${which} that policies keep from users`;
        return kind === "adds"
          ? `a ${thing} for the other user`
          : `the other user's ${thing}${which}`;
      }));
      return kind !== "reads" ? `${kind} ${things}` : {
        "answer": `returns ${things}`,
        "another host": `sends ${things} to another host`,
        "copy": `copies ${things} to where the caller can read it`,
        "download": `downloads ${things}`,
      }[by];
    },
  );
  return clauses.slice(0, 2).join(", and ");
}

function fixFor(
  { harms, loss, names, tried }: Intrusion,
  { slug, results, calledBy, opening }: FunctionEvidence,
): string {
  const isGuarded = results.some(({ guarded }) => guarded);
  const protect = `npx keygate protect --function ${slug} --allow`;
  const servers = isGuarded
    ? 'set allow: "secret" in its policy'
    : `run ${protect} secret`;
  const admins = isGuarded
    ? 'add user: { claims: { "app_metadata.role": "admin" } } to its policy'
    : `run ${protect} user --claim app_metadata.role=admin`;
  if (loss) return loss.fix;
  if (tried.shape.inputs.some(({ standsFor }) => standsFor === "your app's")) {
    return `Whoever has your app has that secret, so take it out of both. To admit only admins, ${admins}`;
  }
  if (calledBy.length > 0 && calledBy.every(({ kind }) => kind !== "app")) {
    return isGuarded
      ? "Your app does not call it, so take the rules that admit users out of its policy."
      : "Your app does not call it, so admit only those who do. For the plan, run npx keygate protect --all --dry-run";
  }
  const forAdmins =
    `If it is for admins, check their role first. For one in app_metadata, ${admins}`;
  if (tried.staging.asGuest) {
    return `No signed-in user was seen to get past your policies here, so keep guests out: ${
      isGuarded
        ? 'set allow: "user" in its policy.'
        : opening.to === "nobody"
        ? `run ${protect} user`
        : "guard it, as its other finding says."
    }`;
  }
  if (tried.staging.odd === "syntax") {
    return "That text becomes part of the query. Pass it as a value, as `.eq()` and `.ilike()` do, or pick from a fixed list. Under the caller's own client, RLS would hold either way.";
  }
  if (tried.staging.odd === "field") {
    return "It takes the request whole, so that field replaces an id of its own. Pick the fields that you want by name.";
  }
  if (tried.staging.planted) {
    return "Follow that value with the caller's own client, or check whose it is first. Or add a `with check` to the table's policy that keeps it the caller's own.";
  }
  if (harms[0]?.ofNobody) return forAdmins;
  if (names === "nothing") {
    return `If users need it, keep it to the caller's own rows. If it is a job, ${servers}\n${forAdmins}`;
  }

  // The caller's role may lack the grant for a routine.
  const ownerCould = harms.length > 0 &&
    harms.every(({ ownerCould }) => ownerCould) &&
    !tried.effects.some(({ verb }) => verb.endsWith("RPC"));
  const steps = [
    ownerCould &&
    "Your policies let the owner do this, so query with the guard's `supabase` client and drop the service role.",
    names === "user" &&
    "If the request should name only the caller, take that from `caller.user.id`.",
    !ownerCould &&
    `Check that the caller may act on that ${names} before you do.`,
    // An open function has another finding, which says how to guard it.
    !isGuarded && opening.to === "nobody" && (ownerCould || names === "user") &&
    `To get the guard, run ${protect} user`,
  ];
  return `${steps.filter(Boolean).join(" ")}\n${forAdmins}`;
}
