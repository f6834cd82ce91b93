import type { ClientFactory } from "./clients/context.ts";
import { createCors, isPreflight, preflightResponse } from "./http/cors.ts";
import { createDecision, type Decision, type Trail } from "./decision.ts";
import { readEnvironment } from "./setup/environment.ts";
import { createLog, type Log } from "./logs/log.ts";
import { checkPolicy } from "./setup/policy.ts";
import { describe } from "./logs/redact.ts";
import { Refusal, REFUSALS } from "./http/refusals.ts";
import type { Context, Handler, Policy, Rule } from "./types.ts";

/** What each entry point's `guard` does, with that entry point's clients. */
export function guardWith<const P extends Policy>(
  policy: P,
  handler: Handler<P>,
  clientFor: ClientFactory,
): (request: Request) => Promise<Response> {
  const rules = checkPolicy(policy);
  if (typeof handler !== "function") {
    throw new TypeError("Keygate: the handler must be a function.");
  }
  const { cors } = policy;
  const withCors = createCors(cors);
  const { decide, log } = prepare(policy, rules, clientFor);

  function refuse(refusal: Refusal, trail: Trail): Response {
    const { code, detail: { key = trail.key, message } } = refusal;
    const needsOperator = REFUSALS[code][0] >= 500 ||
      code.startsWith("secret_key_in");
    const event = code === "internal_error" ? "handler_failed" : "refused";
    log({ level: needsOperator ? "error" : "warn", event, code, key, message });
    return refusal.response();
  }

  return async (request) => {
    const trail: Trail = { key: undefined, token: null };
    let origin: string | null = null;
    try {
      // Read now: a request's headers are gone once it has become a WebSocket.
      if (cors) origin = request.headers.get("origin");
      if (cors !== false && isPreflight(request)) {
        return withCors(preflightResponse(request), origin);
      }
      const context = await decide(request, trail);
      if (context instanceof Refusal) {
        return withCors(refuse(context, trail), origin);
      }
      // The decision has enforced what `P` promises the handler.
      const answer = handler(request, context as unknown as Context<P>);
      const response = answer instanceof Response ? answer : await answer;
      if (!(response instanceof Response)) {
        throw new TypeError("The handler returned no Response.");
      }
      return withCors(response, origin);
    } catch (error) {
      const refusal = error instanceof Refusal
        ? error
        : new Refusal("internal_error", {
          message: describe(error, trail.token),
        });
      return withCors(refuse(refusal, trail), origin);
    }
  };
}

function prepare(
  policy: Policy,
  rules: Rule[],
  clientFor: ClientFactory,
): { decide: Decision; log: Log } {
  const environment = readEnvironment(policy.env);
  if (environment instanceof Refusal) {
    return {
      decide: () => Promise.resolve(environment),
      log: createLog(policy.log, []),
    };
  }
  const log = createLog(policy.log, [
    environment.jwtSecret,
    ...environment.keys.map(({ text }) => text),
  ]);
  for (const message of environment.ignored) {
    log({ level: "warn", event: "entry_ignored", message });
  }
  return {
    decide: createDecision(policy, rules, environment, log, clientFor),
    log,
  };
}
