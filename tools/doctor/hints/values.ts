import { isCredential, wordsOf } from "../words.ts";
import { all, choicesFor, namesFor, type SourceHints } from "./source_hints.ts";

/** The id that a caller gives for any row. */
export const ID = "11111111-1111-4111-8111-111111111111";
/** What a caller gives for a credential that they do not have. */
export const GUESS = "0123456789abcdef".repeat(4);

/** An id in a header says who is calling, so a look-up by it is a check. */
export const HEADER_ID = ID.replaceAll("1", "3");

const OTHER_ID = ID.replaceAll("1", "5");
const EMAIL = "caller@example.com";
const LINK = "https://caller.invalid/file.png";
const PHONE = "+12025550100";
const TEXT = "Some words from the doctor";
/** A PNG of one pixel, padded since some functions want a least size. */
const IMAGE =
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJgggAA"
    .padEnd(1400, "A");
const tomorrow = new Date(Date.now() + 86_400_000).toISOString();

/** The first that fits the words of a name gives its likely values. */
// deno-fmt-ignore
const BY_NAME: [words: RegExp, values: unknown[]][] = [
  [/\b(ids|uuids)$/, [[ID], [OTHER_ID], [1]]],
  [/\b(id|uuid|uid)$/, [ID, OTHER_ID, 1, "1"]],
  [/\b(emails|recipients)$/, [[EMAIL], [{}]]],
  [/\b(email|e mail|to|from|recipient|email address)$/, [EMAIL, [EMAIL]]],
  [/\b(urls|images|photos|links)$/, [[LINK], [{}]]],
  [/\b(url|uri|link|website|endpoint|redirect|redirect to|origin)$/, [LINK]],
  [/\bwallet( address)?$/, [`0x${GUESS.slice(0, 40)}`, "1".repeat(32)]],
  [/\bpassword$/, ["Made-up-passw0rd!"]],
  [/\b(otp|pin|code)$/, ["123456", "ABCD1234", "US"]],
  [/\b(phone|mobile|tel|phone number|whatsapp)$/, [PHONE]],
  [/\b(base64|image|audio|photo|image data)\b/, [IMAGE, `data:image/png;base64,${IMAGE}`, LINK]],
  [/\b(date|day)$/, [tomorrow.slice(0, 10), tomorrow]],
  [/\btimestamp$/, [Math.floor(Date.now() / 1000), tomorrow]],
  [/\b(at|time|since|until|expires|deadline)$/, [tomorrow, "12:00"]],
  [/\byear$/, [2024]],
  [/\b(amount|price|total|cents|budget)$/, [1000, 10]],
  [/\b(count|limit|page|size|quantity|number|index|offset|days|hours|minutes|seconds|duration|width|height|lat|latitude|lng|lon|longitude|radius|score|rating|age|weight|credits|k|version|steps)$/, [1, 10, "1"]],
  [/\bcurrency$/, ["usd", "USD"]],
  [/\b(language|lang|locale)$/, ["en"]],
  [/\bcountry$/, ["US"]],
  [/\b(mime|mime type|content type)$/, ["image/png", "application/pdf"]],
  [/\b(path|filename|file name)$/, ["folder/file.png"]],
  [/\b(active|enabled|confirm|confirmed|consent|accepted|allowed|published|public)$/, [true]],
  [/^(is|has|use|include|skip|force|dry|test|debug|stream|should|enable)\b/, [false, true]],
  [/\b(slug|username|handle)$/, ["madeup"]],
  [/\b(messages|history)$/, [[{ role: "user", content: TEXT }]]],
  [/^(record|old record|data|payload|metadata|options|params|settings|config|filters|context)$/, [{}]],
];

/** What is tried when a function turns the likely values down.  */
const OTHERS = [
  TEXT,
  1,
  true,
  {},
  [{}],
  [TEXT],
  ID,
  EMAIL,
  LINK,
  PHONE,
  tomorrow,
  "abc",
  `${TEXT}. `.repeat(12),
];

const OF_STRINGS =
  "length|trim|to[A-Z]\\w+|split|slice|substr\\w*|replace\\w*|includes|(?:starts|ends)With|match|indexOf|charAt|normalize|pad\\w+|localeCompare";
const OF_ARRAYS =
  "map|forEach|filter|some|every|reduce|join|find|flatMap|entries|sort";

const guessed = new WeakMap<SourceHints, Map<string, unknown[]>>();

/** The values to try for a field, the likeliest first. */
export function valuesFor(field: string, hints: SourceHints): unknown[] {
  const known = guessed.get(hints) ?? new Map<string, unknown[]>();
  const values = known.get(field) ?? guessValues(field, hints);
  guessed.set(hints, known.set(field, values));
  return values;
}

function guessValues(field: string, hints: SourceHints): unknown[] {
  const name = namesFor(field, hints);
  const says = (pattern: string): boolean =>
    new RegExp(pattern).test(hints.text);
  const typed = (type: string): boolean =>
    says(
      String
        .raw`${name}\??: (?:z\s*\.(?:coerce\.)?)?${type}\b(?!\[)|typeof [\w.?]*${name} [!=]==? ["']${type}`,
    );
  const named = namedValues(field);
  const fitting = (fallback: unknown): unknown[] => [
    ...named.filter((value) =>
      typeof value === typeof fallback &&
      Array.isArray(value) === Array.isArray(fallback)
    ),
    fallback,
  ];
  const isList = says(
    String
      .raw`isArray\([\w.?]*${name}\)|${name}\??\.(?:(?:${OF_ARRAYS})\(|\[0)|${name}\[0\]|\bof [\w.?]*${name}\s*[)?|]|${name}\??: (?:z\s*\.array|Array<|\w+\[\])`,
  );
  const isObject = says(
    String
      .raw`${name}\??\.(?!(?:${OF_STRINGS}|${OF_ARRAYS})\b)\w+\b(?![("'])|\} = [\w.?]*${name}(?![.(])|${name}\??: (?:z\s*\.object|\{\n)`,
  );
  const likely = [
    // A string that the source compares a credential with may be a real secret.
    ...isCredential(field) ? [] : choicesFor(field, hints).slice(0, 3),
    ...isList
      ? [...fitting(says(String.raw`${name}\??: string\[`) ? [TEXT] : [{}])]
      : [],
    ...typed("string") ? fitting(TEXT) : [],
    ...typed("number") ? fitting(1) : [],
    ...typed("boolean") ? fitting(false) : [],
    ...isObject && field === "key" ? [] : named,
    ...isObject ? [{}] : [],
  ];
  return [
    ...new Map(
      [...likely, ...OTHERS].map((value) => [JSON.stringify(value), value]),
    ).values(),
  ];
}

/**
 * The values that an error offers, as in "plan must be one of free, pro" and
 * "at least 20 characters".
 */
export function valuesOfferedIn(error: string): unknown[] {
  const text = error.replaceAll("\\", "");
  const words = all(
    text,
    /(?:one of|expected|must be|allowed|supported|valid \w+|options|values|e\.g\.)[^\w+]{1,6}([\w+][\w.@+/-]*)/gi,
  );
  const sizes = all(
    text,
    /(?:least|minimum|min|between|exactly|must be|>=)\W{1,3}(\d{1,4})\b/gi,
  ).map(Number);
  const numbers = all(
    text,
    /(?:example|e\.g\.|like)\W{1,3}?(\+?\d[\d -]{6,}\d)/gi,
  );
  return [
    ...numbers,
    ...words,
    ...sizes.flatMap((size) => [size, "1".repeat(size)]),
  ].slice(
    0,
    8,
  );
}

/**
 * Words and prefixes that the source compares anything with, for a field that
 * it knows by another name.
 */
export function lastResorts({ text }: SourceHints): string[] {
  const words = all(
    text,
    /(?:\bcase|(?<!typeof [\w.?]+ )[!=]==) ["']([a-z][a-z_.-]{1,19})["']/g,
  );
  const prefixes = all(text, /startsWith\(["'](\w+)["']/g).map((prefix) =>
    `${prefix}123`
  );
  return [...prefixes.slice(0, 4), ...words.slice(0, 12)];
}

function namedValues(name: string): unknown[] {
  return BY_NAME.find(([words]) => words.test(wordsOf(name)))?.[1] ??
    (isCredential(name) ? [GUESS] : []);
}

/** A guess at a header's value, in the form that its name suggests. */
export function headerValueFor(name: string): string {
  const now = Math.floor(Date.now() / 1000);
  if (name === "stripe-signature") return `t=${now},v1=${GUESS}`;
  if (/^(svix|webhook)-signature$/.test(name)) return `v1,${GUESS}`;
  if (isCredential(name)) return GUESS;
  return /-id$/.test(name)
    ? HEADER_ID
    : String(namedValues(name)[0] ?? "a-guess");
}

const rows = new WeakMap<SourceHints, Record<string, unknown>>();

/**
 * A row with every column that the source may read. It belongs to somebody
 * other than the caller, and grants nothing, so that a function which checks a
 * row before it goes on still refuses.
 */
export function madeUpRow(hints: SourceHints): Record<string, unknown> {
  const row = rows.get(hints) ?? Object.fromEntries(
    ["id", ...hints.properties.slice(0, 400)]
      .filter((name) =>
        !/^(length|then|data)$|error|deleted|revoked|banned|used|cancel/i.test(
          name,
        )
      )
      .map((name) => [name, columnValue(name)]),
  );
  rows.set(hints, row);
  return row;
}

function columnValue(name: string): unknown {
  if (isCredential(name) || /\b(id|by)$/.test(wordsOf(name))) {
    return ID.replaceAll("1", "2");
  }
  const [value = "made-up"] = namedValues(name);
  return value === EMAIL
    ? "owner@example.com"
    : value === LINK
    ? "https://stored.invalid/file.png"
    : value;
}
