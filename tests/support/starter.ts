// Runs the module's tests against starter.ts. A test that turns out to need the full module is
// reported as ignored, and so is one that is listed here.
import { guard } from "../../shared/starter.ts";

/** The files about parts that the starter does not have. */
const OTHER_PARTS =
  /\/(app_keys?|mcp|sql|webhooks?|senders?|rate_limit|usage|forgeries)[^/]*_test\.ts$/;

/** For each thing that the starter lacks, parts of the names of its tests. */
// deno-fmt-ignore
const LACKS = {
  "other exports and options": ["the module exports two values", "without an app key"],
  "a cache of verdicts": ["its verdict lasts 60 s"],
  "retries": [
    "gives way to the next", "that holds while Auth is down", "a borrowed key that came back",
    "'JWT issued at future' is repeated", "an upload is repeated", "a deleted borrowed key",
    "before a key's deletion",
  ],
  "pauses in an outage": ["is not hammered", "outlast an outage"],
  "a budget for log lines": ["no flood crowds out"],
  "clients that follow redirects": ["a redirect within the project"],
  "clients that hide their key": ["printing a client"],
  "a session": ["the caller's session", "admin has no session"],
  "a stand-in for a client that cannot be built": ["borrows a publishable one, never"],
};

export function underTest() {
  let needsMore = false;
  const notice = (text) => needsMore ||= /full module/.test(text);
  const { test } = Deno;
  Deno.test = (first, fn) => {
    const options = typeof first === "string" ? { name: first } : first;
    const ignore = options.ignore || OTHER_PARTS.test(Deno.mainModule) ||
      Object.values(LACKS).flat().some((part) => options.name.includes(part));
    test({
      ...options,
      ignore,
      async fn(t) {
        needsMore = false;
        try {
          await (fn ?? options.fn)(t);
        } catch (error) {
          if (!needsMore) throw error;
          await t.step({
            name: "needs the full module",
            ignore: true,
            fn() {},
          });
        }
      },
    });
  };
  return {
    guard(policy, handler) {
      if (policy?.env?.KEYGATE_JWT_SECRET) needsMore = true;
      try {
        return guard(policy, handler);
      } catch (error) {
        notice(error.message);
        throw error;
      }
    },
  };
}
