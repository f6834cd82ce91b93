// How the rules of webhooks.ts, app_keys.ts and mcp.ts join a decision without
// the core importing them.
import type { Credentials } from "./http/credentials.ts";
import { Refusal } from "./http/refusals.ts";
import { fail } from "./lib/shapes.ts";
import type { Trail } from "./logs/log.ts";
import { type Admission, admitsKeylessUser, type Steps } from "./steps.ts";
import type { Caller, OptionalRule, Policy, Rule } from "./types.ts";

/** What `webhook()`, `appKey()` and `mcp()` return. */
export interface RuleDefinition<C extends Caller = Caller>
  extends OptionalRule<C> {
  /**
   * The headers that carry its credential, in lower case. `header:shape` takes
   * only values of one shape, such as `authorization:jwt`.
   */
  readonly headers: readonly string[];
  /**
   * Called once by each guard. A refusal is the answer to every request. `hide`
   * keeps a secret out of the log.
   */
  start(steps: Steps, hide: (secret: string) => void): Judge | Refusal;
}

/** A rule at work in one function. */
export interface Judge {
  /**
   * Answers a request of the rule's own protocol, which needs no credential.
   */
  answer?(request: Request): Response | Refusal | undefined;
  /** Whether the request carries this rule's credential. */
  recognises(request: Request, credentials: Credentials): boolean;
  /**
   * Judges such a request, or any request if the function has no key or user
   * rule.
   */
  judge(
    request: Request,
    credentials: Credentials,
    trail: Trail,
  ): Promise<Admission | Refusal>;
  /** Adds to each 401 of the function. */
  challenge?(request: Request, headers: Headers): void;
}

/**
 * The policy's optional rules, in an order that the policy's own does not
 * change. Throws if two could claim one request.
 */
export function optionalRules(
  policy: Policy,
  rules: readonly Rule[],
): RuleDefinition[] {
  const found = [policy.allow].flat().filter((rule) =>
    typeof rule !== "string"
  ) as RuleDefinition[];
  const taken = admitsKeylessUser(policy, rules) ? ["authorization:jwt"] : [];
  for (const { headers } of found) {
    const shared = headers.find((one) =>
      taken.some((other) =>
        `${one}:`.startsWith(`${other}:`) || other.startsWith(`${one}:`)
      )
    );
    if (shared) {
      fail(
        `two rules in allow both claim a request by its ${
          shared.split(":")[0]
        } header`,
      );
    }
    taken.push(...headers);
  }
  return found.sort((a, b) => a.headers[0] < b.headers[0] ? -1 : 1);
}

/**
 * The rule whose request this is, or its answer. Undefined leaves it to the key
 * and user rules.
 */
export function chooseJudge(
  judges: readonly Judge[],
  hasOtherRules: boolean,
  request: Request,
  credentials: Credentials,
): Judge | Response | Refusal | undefined {
  for (const judge of judges) {
    const answer = judge.answer?.(request);
    if (answer) return answer;
  }
  const [judge, rival] = judges.filter((judge) =>
    judge.recognises(request, credentials)
  );
  if (rival) return new Refusal("conflicting_keys");
  return judge ?? (hasOtherRules ? undefined : judges[0]);
}

/**
 * Whether the request presents one of the project's keys to a function that has
 * rules for those. Its `Authorization` is then theirs too.
 */
export function isForKeyRules(
  steps: Steps,
  request: Request,
  credentials: Credentials,
): boolean {
  return steps.rules.length > 0 && steps.findKey(request, credentials) !== null;
}

/**
 * The alarm for a secret key in a browser or a URL, which a rule raises even if
 * it has no use for keys.
 */
export function exposedKey(
  steps: Steps,
  request: Request,
  credentials: Credentials,
): Refusal | undefined {
  const key = steps.findKey(request, credentials);
  return key instanceof Refusal && key.code.startsWith("secret_key_in")
    ? key
    : undefined;
}
