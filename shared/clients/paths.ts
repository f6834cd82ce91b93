// Supabase's clients paste names into URLs, where `..` would lead a call, with
// its credentials, to another table, folder or service. No such URL is sent.

/** A `..` that the URL parser leaves as it is. */
export const UP = "..%2F";
/** These resolve a `..` in their first argument before any fetch sees it. */
const TAKE_NAMES = ["from", "rpc", "invoke", "schema", "_getFinalPath"];

/** Whether a path has a `..`, in any spelling that a parser or proxy reads. */
export function climbs(path: string): boolean {
  // The first test spares nearly every path the second.
  return /\.\W|%2e/i.test(path) &&
    /(^|[/\\]|%2f|%5c)(\.|%2e){2}($|[/\\]|%2f|%5c)/i
      .test(path.replace(/[?#].*|[\s\p{Cc}]/gsu, ""));
}

/** Has a client's part, or its prototype, keep each `..` for `fetchAs` to see. */
export function confine<Part>(part: Part): Part {
  const methods = part as Record<string, (...args: unknown[]) => object>;
  for (const method of TAKE_NAMES) {
    const call = methods[method];
    if (!call) continue;
    methods[method] = function (name, ...more): object {
      const made = call.call(this, climbs(`${name}`) ? UP : name, ...more);
      // A schema or a bucket is a part in turn.
      return typeof Object(made).url === "string" ? confine(made) : made;
    };
  }
  return part;
}
