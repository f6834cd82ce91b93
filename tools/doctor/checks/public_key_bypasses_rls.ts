import { actsPastRls } from "../function_evidence.ts";
import { story } from "../explore/sentences.ts";
import type { Check } from "./check.ts";

export default {
  code: "public_key_bypasses_rls",
  severity: 8.6,
  title: "Anybody with the public key can make a function act past RLS",
  inFunction({ slug, fix, opening, results }) {
    if (opening.to === "the public key") {
      return { level: "finding", problem: story(slug, opening.calls), fix };
    }
    const byAnyone = results.filter(({ guarded, caller, verdict }) =>
      guarded && caller === "no key" && verdict === "worked"
    ).filter(actsPastRls);
    if (byAnyone.length === 0) return;
    return {
      level: "warning",
      problem: `Its policy admits anyone. ${story(slug, byAnyone)}`,
      fix:
        'Query with `supabase` and not `admin`, or replace "anyone" with a rule that names its callers, such as webhook().',
    };
  },
} satisfies Check;
