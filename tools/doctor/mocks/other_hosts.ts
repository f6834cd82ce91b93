import { isRecord } from "../../../shared/lib/values.ts";
import type { SourceHints } from "../hints/source_hints.ts";
import { madeUpRow } from "../hints/answers.ts";
import type { Reply } from "../sandbox/protocol.ts";
import { hasPhrase, soundsLike } from "../words.ts";
import type { Backend } from "./backend.ts";
import { type Effect, type Handled, json, type Visit } from "./effects.ts";

/** No client retries this status, and no function would take it for one of its own refusals. */
const UNANSWERED = json({ error: { message: "There is no network." } }, 418);

/** Answers for any host but the project's. Nothing is ever sent there. */
export async function visitOtherHost(
  { call, url, credentials, pretend, staging }: Visit,
  backend: Backend,
  hints: SourceHints,
): Promise<Handled> {
  if (soundsLike("telemetry", url.hostname)) return { reply: json({}) };
  const effect = (kind: Effect["kind"]): Effect => ({
    ...hostEffect(url.hostname),
    kind,
    sent: call,
  });
  if (call.method === "GET" && soundsLike("keySet", url.pathname)) {
    return { reply: json({ keys: [] }), effect: effect("check") };
  }
  const sent = `${url.search} ${call.body}`;
  const relayed = `${call.url} ${Object.values(call.headers)} ${call.body}`;
  const isTokenRequest = soundsLike("tokenEndpoint", url.pathname);
  if (
    !staging?.ownCode && (soundsLike("verifier", url.pathname) ||
        isTokenRequest && /\bcode\b|authorization_code/.test(sent)) ||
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
        ...staging?.ownCode && usualAnswer(madeUpRow(hints)),
        access_token: "made-up",
        token_type: "Bearer",
        expires_in: 3600,
      }),
    };
  }
  // An upstream cache or rate limit is asked before the caller is known.
  if (soundsLike("cache", url.hostname)) {
    return { reply: UNANSWERED, effect: effect("note") };
  }
  const answer = {
    ...usualAnswer(madeUpRow(hints, staging?.variant)),
    ...staging && hasPhrase(url.pathname, "embed*") &&
      await embeddings(backend),
  };
  const reply = /"stream":\s*true|alt=sse/.test(sent)
    ? streamed(answer)
    : json(staging?.inLists ? [answer] : answer);
  return { reply: pretend ? reply : UNANSWERED, effect: effect("outside") };
}

/** A vector of the length that the project's tables take, where each provider puts it. */
async function embeddings(backend: Backend): Promise<object> {
  const { population } = await backend.open() ?? {};
  const column = [...population?.schema.relations.values() ?? []]
    .flatMap(({ columns }) => columns).find(({ type }) => type === "vector");
  const values = Array(Math.max((column?.modifier ?? 0) + 4, 1)).fill(1);
  return {
    data: [{ index: 0, embedding: values }],
    embedding: { values },
    embeddings: [{ values }],
  };
}

/** The same answer as server-sent events, as models give it. */
function streamed(answer: object): Reply {
  const delta = {
    role: "assistant",
    type: "text_delta",
    content: "made-up",
    text: "made-up",
  };
  const event = {
    ...answer,
    type: "content_block_delta",
    delta,
    choices: [{ index: 0, delta }],
  };
  return {
    status: 200,
    headers: { "content-type": "text/event-stream" },
    body: `data: ${JSON.stringify(event)}\n\ndata: [DONE]\n\n`,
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
  const sent = { method: "GET", url: `https://${host}`, headers: {} };
  return { verb: "calls", target, kind: "outside", sent };
}

/** What the source reads from any answer, in the envelopes that the usual APIs put around it. */
function usualAnswer(row: Record<string, unknown>): object {
  const text = JSON.stringify(row);
  const [item] = [row.data].flat();
  const data = { ...isRecord(item) && item, ...row, embedding: [0] };
  return {
    ...row,
    ok: true,
    success: true,
    data: isRecord(row.data) ? data : [data],
    choices: [{
      message: {
        role: "assistant",
        content: text,
        tool_calls: [{
          id: "made-up",
          type: "function",
          function: { name: "made-up", arguments: text },
        }],
      },
      finish_reason: "stop",
    }],
    content: [{ type: "text", text }],
    candidates: [{ content: { parts: [{ text }] } }],
  };
}
