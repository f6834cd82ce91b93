import type { SourceHints } from "./hints/source_hints.ts";
import type { Database } from "../local/database/mod.ts";
import type { Project } from "../project/mod.ts";
import type { Location } from "./report.ts";
import type { Examined } from "./explore/evidence.ts";
import type { Result } from "./explore/every_caller.ts";

/** The senders that `webhook()` knows by name, and the words that give each away. */
const SENDERS = Object.entries({
  stripe: /stripe/,
  standard: /resend|clerk|svix|auth.*hook|hook.*auth/,
  github: /github/,
  meta: /whatsapp|instagram|facebook|\bmeta\b/,
  shopify: /shopify/,
  slack: /slack/,
  paddle: /paddle/,
  razorpay: /razorpay/,
  paystack: /paystack/,
  lemonsqueezy: /lemon/,
  telegram: /telegram/,
  revenuecat: /revenue.?cat/,
});
const JOB =
  /cron|schedul|clean|purge|expire|worker|queue|digest|remind|daily|weekly|monthly|backfill|migrate|seed|callback|hook|^(auto|on|sync|trigger)[-_]/;

/** The command that guards a function. */
export function protectLine(slug: string, rule = "--allow user"): string {
  return `npx keygate protect --function ${slug} ${rule}`;
}

/** What the repository says of who calls a function. The checks get all of it. */
export interface Advice {
  /** The fix, if the function is open. */
  readonly fix: string;
  readonly calledBy: readonly { kind: string; location: Location }[];
}

/** The advice for each function, in the same order. */
export function adviseOn(
  _project: Project,
  _database: Promise<Database> | undefined,
  examined: readonly Examined[],
): Promise<Advice[]> {
  return Promise.resolve(
    examined.map(({ slug, hints, results }) => ({
      fix: protectAdvice(slug, hints, results),
      calledBy: [],
    })),
  );
}

/** The fix for an open function, with the rule that its name and its requests suggest. */
function protectAdvice(
  slug: string,
  hints: SourceHints,
  results: readonly Result[],
): string {
  const name = slug.toLowerCase();
  const scheme = /hook/.test(name) &&
    SENDERS.find(([, words]) => words.test(name))?.[0];
  if (scheme) {
    const variable = hints.variables.find((variable) =>
      /HOOK_(SECRET|AUTH|TOKEN)/.test(variable)
    ) ??
      `${scheme.toUpperCase()}_WEBHOOK_SECRET`;
    return `Run: ${
      protectLine(slug, `--webhook ${scheme} --secret-env ${variable}`)
    }`;
  }
  const isJob = JOB.test(name) ||
    results.some(({ shape }) =>
      shape.inputs.some(({ path }) => path[0] === "record")
    );
  return `Run: ${protectLine(slug, isJob ? "--allow secret" : undefined)}`;
}
