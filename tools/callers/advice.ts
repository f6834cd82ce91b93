// The sentences that say who calls a function, and what to do about it.
import { section } from "../project/config.ts";
import type { Project } from "../project/mod.ts";
import type { Call, CallerKind } from "./call.ts";
import {
  flagsOf,
  placesOf,
  type Refused,
  refusedBy,
  ruleFor,
  type Wanted,
} from "./rule.ts";

/** What the evidence says about one function. */
export interface Proposal {
  readonly wanted: Wanted | undefined;
  /** What stands in the way of guarding it now. Each may have several lines. */
  readonly first: readonly string[];
}

const WHO: Record<CallerKind, string> = {
  app: "the app",
  function: "a function",
  sql: "SQL",
  auth_hook: "Supabase Auth",
  sender: "an outside service",
};

/** The command that guards a function. */
function protectLine(slug: string, flags: string): string {
  return `npx keygate protect --function ${slug} ${flags}`;
}

/** Such as "the app (web/cart.ts:3) and SQL (supabase/migrations/1_jobs.sql:8)". */
export function evidenceOf(calls: readonly Call[]): string {
  const groups = Map.groupBy(
    calls,
    ({ kind, sends, unattended }) =>
      sends === "link"
        ? "a link or a redirect"
        : kind === "app" && (unattended || sends === "secret key")
        ? "a server or script"
        : WHO[kind],
  );
  return new Intl.ListFormat("en-GB").format(
    [...groups].map(([who, own]) => `${who} (${placesOf(own)})`),
  );
}

/** What else bears on a function's rule. */
export interface Circumstances {
  readonly project?: Project;
  /** Whether its own check was seen to refuse a secret key that is not a legacy one. */
  readonly refusesNewKey?: boolean;
}

/** The rule for a function, and what must change before it. */
export function propose(
  slug: string,
  calls: readonly Call[],
  { project, refusesNewKey }: Circumstances = {},
): Proposal {
  if (calls.length === 0) {
    return {
      wanted: undefined,
      first: [
        `No caller was found in the repository. If nothing calls it, delete it. If your app's users do, run ${
          protectLine(slug, "--allow user")
        }. Put --allow secret there for your servers and for jobs made in the dashboard, or --webhook <sender> for an outside service.`,
      ],
    };
  }
  const wanted = ruleFor(calls);
  const refused = refusedBy(wanted ?? { rules: ["user", "secret"] }, calls);
  const mustChangeKey = refused.some(({ call }) => call.unattended);
  return {
    wanted,
    first: [
      ...describeRefused(refused, (call) => remedyFor(slug, call, wanted)),
      ...mustChangeKey && refusesNewKey
        ? [
          "Its own check refuses a secret key in apikey. Remove that check in the deploy that adds the guard.",
        ]
        : [],
      ...project && wanted?.rules.includes("user")
        ? providerNotes(project)
        : [],
    ],
  };
}

/** A sentence for each reason, with all the places that share it. */
export function describeRefused(
  refused: readonly Refused[],
  remedy: (call: Call) => string = () => "",
): string[] {
  const groups = Map.groupBy(
    refused,
    ({ call, because }) => `${because}. ${remedy(call)}`.trim(),
  );
  return [...groups].map(([rest, alike]) => {
    const calls = alike.map(({ call }) => call);
    return `The ${
      calls[0].sender ? "sender" : calls[0].kind === "sql" ? "SQL" : "code"
    } at ${placesOf(calls)} ${rest}`;
  });
}

function remedyFor(
  slug: string,
  call: Call,
  wanted: Wanted | undefined,
): string {
  const { sends, sender, sqlFix, unattended } = call;
  if (sender) {
    if (!sender.scheme || !wanted) {
      return `Describe how it signs, as "Any other sender" in Keygate's docs/webhooks.md shows, and guard the function by hand.`;
    }
    return sender.mayNotSign
      ? `Set one at the sender, and the same in ${wanted.webhook?.secret}.`
      : "Give webhook() all of them, as a list.";
  }
  if (sends === "link") {
    return "No key rule fits. The function must check a token of its own in the address, such as OAuth's state. Move what else it does to another function.";
  }
  if (sends === "socket") {
    return 'Guard the function by hand, with "webSocket: true" in the policy.';
  }
  if (sqlFix) return `It must send a secret key as apikey. ${sqlFix}`;
  if (unattended || sends === "secret key" || sends === "own secret") {
    return "Make it send a secret key in the apikey header, and no Authorization.";
  }
  const rules = [...wanted?.rules ?? [], "publishable"];
  const forGuests = protectLine(slug, flagsOf({ ...wanted, rules }));
  return `${
    sends === "user" || sends === "unknown"
      ? ""
      : "If it is for signed-in users, make it send their token, as functions.invoke does. "
  }If visitors must get in, the public key is all that can be asked for, and anybody has that: run ${forGuests} instead, and add a rateLimit.`;
}

/** The guard knows another provider's users only by `user.issuers`. */
export function providerNotes({ settings }: Project): string[] {
  const providers = ["auth", "third_party"].reduce(section, settings);
  return Object.keys(providers)
    .filter((name) =>
      String(section(providers, name).enabled ?? false) !== "false"
    )
    .map((name) =>
      `Users who sign in with ${name} are refused until you list it under "user: { issuers }" in the policy.`
    );
}

/** The fix for a function that is open. Its last line is the command, if there is one. */
export function fixFor(
  slug: string,
  calls: readonly Call[],
  { wanted, first }: Proposal,
): string {
  const fromApp = calls.some(({ kind, unattended }) =>
    kind === "app" && !unattended
  );
  const caveat = fromApp && wanted?.rules.includes("user")
    ? " Signed-out visitors will be refused, and every signed-in user admitted."
    : "";
  return [
    ...calls.length > 0
      ? [`It is called by ${evidenceOf(calls)}.${caveat}`]
      : [],
    ...first,
    ...wanted
      ? [
        `${first.length > 0 ? "Then run" : "Run"}: ${
          protectLine(slug, flagsOf(wanted))
        }`,
      ]
      : [],
  ].join("\n");
}
