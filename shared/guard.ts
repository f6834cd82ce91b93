import type { ClientFactory } from "./clients/identity.ts";
import { decide } from "./decision.ts";
import {
  createCors,
  isPreflight,
  preflightResponse,
  withHeaders,
} from "./http/cors.ts";
import { Refusal, REFUSALS } from "./http/refusals.ts";
import { dropBody } from "./http/unread_body.ts";
import { fail } from "./lib/shapes.ts";
import { createLog, type Log, type Trail } from "./logs/log.ts";
import { describe } from "./logs/redact.ts";
import { type Judge, optionalRules } from "./optional_rules.ts";
import { readEnvironment } from "./setup/environment.ts";
import { checkPolicy } from "./setup/policy.ts";
import { Steps } from "./steps.ts";
import type { Policy } from "./types.ts";

/** What each entry point's `guard` does, with that entry point's clients. */
export function guardWith(
  clientFor: ClientFactory,
  policy: Policy,
  handler: (request: Request, context: never) => Response | Promise<Response>,
): (request: Request) => Promise<Response> {
  const { steps, judges, log } = prepare(policy, clientFor);
  if (typeof handler !== "function") fail("the handler must be a function");
  const { cors } = policy;
  const withCors = createCors(cors);

  function refuse(refusal: Refusal, trail: Trail): Response {
    const { code, detail: { key = trail.key, message } } = refusal;
    const needsOperator = REFUSALS[code][0] >= 500 ||
      code.startsWith("secret_key_in");
    const event = code === "internal_error" ? "handler_failed" : "refused";
    log({ level: needsOperator ? "error" : "warn", event, code, key, message });
    return refusal.response();
  }

  return async (request) => {
    const trail: Trail = { key: undefined, hidden: [] };
    let origin: string | null = null;
    let outcome: unknown;
    try {
      // Read now: a request's headers are gone once it has become a WebSocket.
      if (cors) origin = request.headers.get("origin");
      // 1. A preflight needs no credentials.
      if (cors !== false && isPreflight(request)) {
        return withCors(preflightResponse(request), origin);
      }
      const decided = steps instanceof Refusal
        ? steps
        : await decide(steps, judges, request, trail);
      if (decided instanceof Refusal || decided instanceof Response) {
        outcome = decided;
      } else {
        // The decision has enforced what the policy's type promises the
        // handler.
        const answer = handler(decided.request, decided.context as never);
        outcome = answer instanceof Response ? answer : await answer;
        if (!(outcome instanceof Response)) {
          throw new TypeError("The handler returned no Response.");
        }
      }
    } catch (thrown) {
      outcome = thrown instanceof Response || thrown instanceof Refusal
        ? thrown
        : failure(thrown, trail);
    }
    const dropping = outcome instanceof Refusal && dropBody(request);
    if (dropping) await dropping;
    try {
      const response = outcome instanceof Refusal
        ? refuse(outcome, trail)
        : outcome as Response;
      return withCors(withChallenge(response, request, judges), origin);
    } catch (error) {
      // Such as a fetched response whose body the handler has already read.
      return withCors(refuse(failure(error, trail), trail), origin);
    }
  };
}

/**
 * Throws on a senseless policy. A fault in the environment is kept, so that
 * each request is told of it.
 */
function prepare(
  policy: Policy,
  clientFor: ClientFactory,
): { steps: Steps | Refusal; judges: Judge[]; log: Log } {
  const rules = checkPolicy(policy);
  const definitions = optionalRules(policy, rules);
  const secrets: string[] = [];
  const log = createLog(policy.log, secrets);
  const environment = readEnvironment(policy.env);
  if (environment instanceof Refusal) {
    return { steps: environment, judges: [], log };
  }

  secrets.push(
    environment.jwtSecret,
    policy.user?.jwtSecret ?? "",
    ...environment.keys.map(({ text }) => text),
  );
  const steps = new Steps(policy, rules, environment, log, clientFor);
  const judges: Judge[] = [];
  for (const definition of definitions) {
    const judge = definition.start(steps, (secret) => secrets.push(secret));
    if (judge instanceof Refusal) return { steps: judge, judges: [], log };
    judges.push(judge);
  }
  for (const message of environment.ignored) {
    log({ level: "warn", event: "entry_ignored", message });
  }
  return { steps, judges, log };
}

function failure(error: unknown, { hidden }: Trail): Refusal {
  return new Refusal("internal_error", { message: describe(error, hidden) });
}

function withChallenge(
  response: Response,
  request: Request,
  judges: readonly Judge[],
): Response {
  if (judges.length === 0 || response.status !== 401) return response;
  return withHeaders(
    response,
    (headers) => judges.forEach((judge) => judge.challenge?.(request, headers)),
  );
}
