import type { SourceHints } from "../hints/source_hints.ts";
import { madeUpRow } from "../hints/values.ts";
import { type Effect, type Handled, json, type Visit } from "./effects.ts";

/** Where functions report their own errors and timings, whoever called. */
const TELEMETRY =
  /sentry|dsn\.variable|posthog|logflare|logtail|betterstack|axiom|datadog|honeycomb|newrelic|bugsnag|rollbar|langfuse|langsmith|otel|otlp/;
const KEY_SET = /jwks|\/certs\b|\/keys\b|x509|\.well-known/i;
/** Where a function asks another service whether its caller is who they say. */
const VERIFIER =
  /verify|verification.?check|validat|tokeninfo|userinfo|introspect|debug_token|captcha|accounts:lookup|\/@?(me|user)\/?$/i;
const TOKEN_ENDPOINT = /\/(access_?)?token\b|oauth/i;

/** No client retries this status, and no function would take it for one of its own refusals. */
const UNANSWERED = json({ error: { message: "There is no network." } }, 418);

/** Answers for any host but the project's. Nothing is ever sent there. */
export function visitOtherHost(
  { call, url, credentials, pretend }: Visit,
  hints: SourceHints,
): Handled {
  if (TELEMETRY.test(url.hostname)) return { reply: json({}) };
  const effect = (kind: Effect["kind"]): Effect => ({
    ...hostEffect(url.hostname),
    kind,
  });
  if (call.method === "GET" && KEY_SET.test(url.pathname)) {
    return { reply: json({ keys: [] }), effect: effect("check") };
  }
  const sent = `${url.search} ${call.body}`;
  const relayed = `${call.url} ${Object.values(call.headers)} ${call.body}`;
  const isTokenRequest = TOKEN_ENDPOINT.test(url.pathname);
  if (
    VERIFIER.test(url.pathname) ||
    isTokenRequest && /\bcode\b|authorization_code/.test(sent) ||
    credentials.some((credential) => relayed.includes(credential))
  ) {
    return {
      reply: json({ success: false, ok: false, error: "invalid_grant" }, 400),
      effect: effect("check"),
    };
  }
  // The function signs in as itself, which is only a step towards what it does there.
  if (isTokenRequest) {
    return {
      reply: json({
        access_token: "made-up",
        token_type: "Bearer",
        expires_in: 3600,
      }),
    };
  }
  // An upstream cache or rate limit is asked before the caller is known.
  if (/upstash|redis/.test(url.hostname)) {
    return { reply: UNANSWERED, effect: effect("note") };
  }
  return {
    reply: pretend ? json(usualAnswer(hints)) : UNANSWERED,
    effect: effect("outside"),
  };
}

/** A call to a host, which is named by its variable if the doctor made it up. */
export function hostEffect(host: string): Effect {
  const variable = /^(.+)\.variable\.invalid$/.exec(host)?.[1];
  const target = variable
    ? `the host in ${variable.replaceAll("-", "_").toUpperCase()}`
    : host === "caller.invalid"
    ? "a URL of the caller's choice"
    : host;
  return { verb: "calls", target, kind: "outside" };
}

/** What the source reads from any answer, in the envelopes that the usual APIs put around it. */
function usualAnswer(hints: SourceHints): object {
  const row = madeUpRow(hints);
  const text = JSON.stringify(row);
  return {
    ...row,
    ok: true,
    success: true,
    data: [{ ...row, embedding: [0] }],
    choices: [{
      message: { role: "assistant", content: text },
      finish_reason: "stop",
    }],
    content: [{ type: "text", text }],
    candidates: [{ content: { parts: [{ text }] } }],
  };
}
