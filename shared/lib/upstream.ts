import { isRecord, parseJson } from "./values.ts";

const TIMEOUT_MS = 4_500;
const FAILURES_BEFORE_PAUSE = 3;
const PAUSE_MS = 3_000;

/** As much of `fetch` as the module and Supabase's clients call. */
export type Fetch = typeof fetch;

/** A response, read. A body that is no JSON object reads as empty. */
export interface JsonResponse {
  readonly status: number;
  readonly body: Record<string, unknown>;
}

/**
 * Throws when there is no whole answer in time. A redirect is not followed,
 * since the headers may hold credentials.
 */
export async function getJson(
  url: string,
  headers: Record<string, string> = {},
  send: Fetch = fetch,
): Promise<JsonResponse> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  return readJson(await send(url, { headers, redirect: "manual", signal }));
}

/** Reads a response to its end. */
export async function readJson(response: Response): Promise<JsonResponse> {
  const body = parseJson(await response.text());
  return { status: response.status, body: isRecord(body) ? body : {} };
}

/**
 * After several failures in a row, lets one call through every few seconds
 * until one succeeds.
 */
export function withBreaker<Args extends unknown[], Result>(
  call: (...args: Args) => Promise<Result>,
): (...args: Args) => Promise<Result> {
  let failures = 0;
  let pausedUntil = 0;
  return async (...args) => {
    if (failures >= FAILURES_BEFORE_PAUSE) {
      if (Date.now() < pausedUntil) {
        throw new Error("calls are paused after repeated failures");
      }
      pausedUntil = Date.now() + PAUSE_MS;
    }
    try {
      const result = await call(...args);
      failures = 0;
      return result;
    } catch (error) {
      failures++;
      pausedUntil = Date.now() + PAUSE_MS;
      throw error;
    }
  };
}
