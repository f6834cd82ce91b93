// What the headers that some code or SQL builds will hold.
import { unverifiedClaims } from "../../shared/lib/values.ts";
import type { Credential, Presented } from "./call.ts";

/** What one header holds. A key may be known to be a new one, which is no JWT. */
export interface Held {
  readonly is: Credential;
  readonly isNewKey?: boolean;
}

/** A header that some text sets, and where its value is written. */
export interface Header {
  readonly name: "apikey" | "authorization" | "own";
  readonly start: number;
  readonly end: number;
}

/** What the words in a value say of it. The first that fits counts. */
// deno-fmt-ignore
const WORDS: [RegExp, Held][] = [
  [/\bheaders?(\.get\(|\(|\[|')\W*(::jsonb? *->> *')?authorization|\bheaders\.authorization|\breq(uest)?\.headers\b(?![.[])/i, { is: "relayed" }],
  [/access_?token|(user|session|auth|id)_?(jwt|token)\b|(get|current|refresh)_?session|\bsession[?!]*\.|(token|jwt)\s*(\|\||\?|or\b).*(anon|publishable)/i, { is: "user" }],
  [/sb_secret_|(supabase|sb)_?secret_?keys?/i, { is: "secret key", isNewKey: true }],
  [/service[_ -]?(role|key)|(supabase|sb)_?(service|admin)|\bsrk\b/i, { is: "secret key" }],
  [/anon(?!ymous)|publishable|public_?key|(vite|public|app)_supabase_key/i, { is: "public key" }],
  [/["'<](a |your_|keygate_)?secret[_ ]key["'>]/i, { is: "secret key", isNewKey: true }],
  [/(cron|hook|internal|shared|function|job|worker|admin|api|sync|edge|push|app)\w*(secret|token|password)|["'.][\w.]*_(secret|token|api_key)\b/i, { is: "own secret" }],
];
const NAME =
  /(?<![\w.-])(?:["']?(apikey|authorization|[\w-]{1,40}-(?:secret|token|key|signature|auth)|apisecret)(?:\\?["'])?\]?\s*(?::|=(?!=)|to\b|(?<=["']\s*),|(?<=[{,]\s*\w+\s*)(?=[,}])))|(?:\.(apikey|authorization)\s*[=,](?!=))|\b(bearerAuth)\(/gi;
/** Swift names a header after its value. */
const VALUE_FIRST =
  /Value\((.+),\s*forHTTPHeaderField:\s*"(apikey|authorization)"/dgi;

/** What a value is, if its own text says so. */
export function heldIn(text: string): Held | undefined {
  const [jwt] = /eyJ[\w-]+\.eyJ[\w-]+\.[\w-]*/.exec(text) ?? [];
  const role = jwt && unverifiedClaims(jwt)?.role;
  if (role === "anon") return { is: "public key" };
  if (role === "service_role") return { is: "secret key" };
  // Every read of the vault has the word "secret" in it.
  const words = text.replace(
    /decrypted_secrets?|\b(get|read)_\w*secret\b/gi,
    "",
  );
  return WORDS.find(([pattern]) => pattern.test(words))?.[1];
}

/** The headers with a credential that a text sets. */
export function headersIn(text: string): Header[] {
  const nameOf = (name: string): Header["name"] =>
    /^apikey$/i.test(name)
      ? "apikey"
      : /^(authorization|bearerAuth)$/i.test(name)
      ? "authorization"
      : "own";
  return [
    ...[...text.matchAll(NAME)].flatMap(
      ({ 0: all, 1: plain, 2: member, 3: method, index }): Header[] => {
        const name = plain ?? member ?? method;
        const start = index + all.length;
        const end = endOfValue(text, start);
        if (
          /^(idempotency|x-idempotency|cache)-/i.test(name) ||
          /^apiKey$/.test(name) && !/["']/.test(all)
        ) return [];
        // In `{ apikey }`, the name is the value too.
        return [{
          name: nameOf(name),
          ...end > start ? { start, end } : { start: index, end: start },
        }];
      },
    ),
    ...[...text.matchAll(VALUE_FIRST)].map(({ 2: name, indices }) => {
      const [start, end] = indices?.[1] ?? [0, 0];
      return { name: nameOf(name), start, end };
    }),
  ];
}

/** A value ends at a comma, at a bracket that is not its own, or with its last line. */
function endOfValue(text: string, start: number): number {
  const marks = /[([{]|[)\]},;]|\n| -H | --header /g;
  marks.lastIndex = start;
  for (let depth = 0, mark; (mark = marks.exec(text));) {
    const before = text.slice(start, mark.index);
    const goesOn = mark[0] === "\n" &&
      (/(^|[|+?:])\s*$/.test(before) ||
        /^\s*[|+?:]/.test(text.slice(mark.index, mark.index + 200)));
    if ("([{".includes(mark[0])) depth++;
    else if (depth === 0 && !goesOn) return mark.index;
    else if (")]}".includes(mark[0])) depth--;
  }
  return text.length;
}

/** What a request presents that has these headers. Of several values for one, any may be sent. */
export function presentedBy(
  headers: readonly (Held & Pick<Header, "name">)[],
): Presented {
  const valueOf = (name: Header["name"]): Held | undefined => {
    const values = headers.filter((one) => one.name === name);
    return values.find(({ is }) => is === "user" || is === "relayed") ??
      values.find(({ is }) => is !== "unknown") ?? values[0];
  };
  const [apikey, bearer] = [valueOf("apikey"), valueOf("authorization")];
  if (bearer?.is === "secret key" || bearer?.is === "public key") {
    const sends = bearer.is;
    if (!apikey) {
      return { sends, bearer: bearer.isNewKey ? "refused" : "alone" };
    }
    return sends === "secret key" && apikey.is === "public key"
      ? { sends, bearer: "refused" }
      : { sends };
  }
  const sends = (bearer ?? apikey)?.is;
  const isEnough = sends && sends !== "public key";
  return {
    sends: isEnough
      ? sends
      : valueOf("own")
      ? "own secret"
      : sends ?? "nothing",
  };
}
