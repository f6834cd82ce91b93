// Supabase's clients paste names into URLs, where `..` would lead a call, with
// its credentials, to another table, folder or service. No such URL is sent.
import type { Fetch } from "../lib/upstream.ts";

/** A `..` that the URL parser leaves as it is. */
const UP = "..%2F";
/** These resolve a `..` in their first argument before any fetch sees it. */
const TAKE_NAMES = ["from", "rpc", "invoke", "schema", "_getFinalPath"];

/** Whether a path has a `..`, in any spelling that a parser or proxy reads. */
export function climbs(path: unknown): boolean {
  return /(^|[/\\]|%2f|%5c)(\.|%2e){2}($|[/\\]|%2f|%5c)/i
    .test(`${path}`.replace(/[?#].*|[\s\p{Cc}]/gsu, ""));
}

/** Makes sure that `fetchAs` sees each `..` that a client's part is given. */
export function confine<Part>(part: Part): Part {
  const { url, fetch } = part as { url?: unknown; fetch: Fetch };
  if (typeof url !== "string") return part;
  const methods = part as Record<string, (...args: never[]) => unknown>;
  methods.fetch = (to: string, init: RequestInit) =>
    fetch(`${to}`.startsWith(`${url}/`) ? to : `${url}/${UP}`, init);
  for (const method of TAKE_NAMES) {
    const call = methods[method] as (...args: unknown[]) => unknown;
    if (!call) continue;
    methods[method] = (name, ...more) =>
      confine(call.call(part, climbs(name) ? UP : name, ...more));
  }
  return part;
}
