import { REFUSALS } from "../../../shared/http/refusals.ts";
import { isRecord, parseJson } from "../../../shared/lib/values.ts";
import type { Observation } from "../sandbox/protocol.ts";
import type { Effect } from "../mocks/effects.ts";
import { hasPhrase, isCredential, soundsLike, wordsOf } from "../words.ts";
import { hasGuess, type Shape } from "../requests/shapes.ts";
import type { Aftermath } from "./aftermath.ts";

/** One call, and all that came of it. */
export interface Trial {
  readonly shape: Shape;
  readonly answer: Observation;
  readonly effects: readonly Effect[];
  /** For a call of the test with two users. */
  readonly aftermath?: Aftermath;
}

/**
 * - `worked`: the function did something for the caller.
 * - `served`: it answered, and did nothing else.
 * - `unrouted`: it has no such route, method or action.
 */
export type Verdict = "worked" | "served" | "refused" | "unrouted" | "unclear";

/** Whether an error's body is one of Keygate's. */
export function isKeygateRefusal(
  { code, hint }: Record<string, unknown>,
): boolean {
  return Boolean(hint) &&
    Object.hasOwn(REFUSALS, String(code));
}

/** The code of the answer, if Keygate's guard gave it. */
export function keygateCode({ status, text, headers }: Observation): unknown {
  const body = status >= 400 && headers["cache-control"] === "no-store" &&
    parseJson(text);
  return isRecord(body) && isKeygateRefusal(body) ? body.code : undefined;
}

/** Some functions answer 200 whatever happens, and put the error in the body. */
export function succeeded({ status, text }: Observation): boolean {
  const body = parseJson(text);
  const failed = isRecord(body) &&
    (body.success === false || body.ok === false || Boolean(body.error));
  return status > 0 && status < 400 && !failed;
}

/** What a call shows. `insiders` are the same request from callers who have a real credential. */
export function judge(trial: Trial, insiders: readonly Trial[] = []): Verdict {
  const { shape, answer, effects } = trial;
  const { status, text } = answer;
  const did = (...kinds: Effect["kind"][]): boolean =>
    effects.some(({ kind }) => kinds.includes(kind));

  // What is changed stays changed, whatever the answer.
  if (effects.some(({ kind, mayBeLog }) => kind === "write" && !mayBeLog)) {
    return "worked";
  }
  if (did("write")) {
    const rest = effects.filter(({ kind }) => kind !== "write");
    const verdict = judge({ ...trial, effects: rest }, insiders);
    const isStopped = verdict === "refused" ||
      verdict === "unclear" && answer.missing !== undefined;
    return isStopped && !succeeded(answer) ? verdict : "worked";
  }
  // The answer comes of the doctor's missing copy, not of the function's judgement.
  if (answer.missing && !(status === 401 && did("check"))) {
    return did("outside") ? "worked" : "unclear";
  }
  if ([401, 402, 403, 410].includes(status)) return "refused";

  const guessed = hasGuess(shape);
  const failedSignature = answer.signed && (guessed || answer.readCredentials);
  if (succeeded(answer)) {
    const saysNo = soundsLike(
      "refusal",
      `${text.length < 300 ? text : ""} ${answer.headers.location ?? ""}`,
    );
    // After a look-up, only a function that looked at its caller can mean them.
    if (saysNo && !did("outside") && (!did("read") || looksAtCaller(trial))) {
      return "refused";
    }
    if (soundsLike("refusal", answer.complaints) && !did("read", "outside")) {
      return "refused";
    }
    if (did("read", "outside") && !failedLast(trial)) return "worked";
    const silentNo = did("check") && guessed || failedSignature && guessed ||
      insiders.some((insider) => workOf(insider) > workOf(trial));
    return silentNo ? "refused" : did("note", "read") ? "worked" : "served";
  }

  if (failedLast(trial)) return "refused";
  // "Invalid API key" may be about one of its own, if it never looked for the caller's.
  const saysNo = looksAtCaller(trial) &&
    soundsLike("refusal", `${text} ${answer.complaints}`);
  const getsFurther = insiders.some((other) =>
    judge(other) !== "refused" && other.answer.status !== 429 &&
    (other.answer.status !== status || gist(other.answer) !== gist(answer))
  );
  // A function may raise an alarm elsewhere as it refuses.
  if (did("outside")) return saysNo && getsFurther ? "refused" : "worked";
  if (saysNo || getsFurther || failedSignature) return "refused";
  // The row was there, and it went on with no look at who asked for it.
  if (did("read") && shape.pretend && !guessed && !answer.readCredentials) {
    return "worked";
  }
  if (did("read")) return "unclear";
  const hasNoBody = shape.method === "GET" && answer.asked.body !== undefined;
  const isWrongChoice = text.length < 200 &&
    shape.inputs.some(({ chosen, name }) =>
      chosen &&
      hasPhrase(text, `unknown|invalid|unsupported|unhandled ${wordsOf(name)}*`)
    );
  // A route below the root that fails on purpose, with no look at the request,
  // does so for everybody.
  const isDeadEnd = shape.path !== "" && status >= 500 &&
    !answer.readCredentials && !answer.asked.body &&
    effects.length === 0 && !answer.complaints && text.trim() !== "" &&
    !soundsLike("accident", text);
  return [404, 405, 501].includes(status) || hasNoBody || isDeadEnd ||
      isWrongChoice ||
      soundsLike("noSuchRoute", text)
    ? "unrouted"
    : "unclear";
}

/** Whether the function looked for any credential, or was given one. */
export function looksAtCaller(
  { shape, answer: { asked, readCredentials } }: Trial,
): boolean {
  return readCredentials || hasGuess(shape) ||
    shape.inputs.some(({ place }) => place === "header") ||
    [...asked.headers, ...asked.query, ...asked.fields.flat()].some(
      isCredential,
    );
}

/** Whether a failed check is the last that it did, logs aside, and it had used no other service. */
function failedLast({ effects, answer }: Trial): boolean {
  const acts = effects.filter(({ kind }) => kind !== "note");
  return acts.at(-1)?.kind === "check" &&
    (!succeeded(answer) ||
      acts.every(({ kind }) => kind !== "outside") &&
        acts.at(-1)?.role !== undefined);
}

function workOf({ effects }: Trial): number {
  return effects.filter(({ kind }) => kind !== "check").length;
}

/** An answer's words, without the ids and times that differ from call to call. */
export function gist({ text }: Observation): string {
  return text.replace(/[\w-]*\d[\w-]*/g, "0");
}
