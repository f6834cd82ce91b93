import { choicesIn } from "../../source/flow/choices.ts";
import { likelyValues } from "../../source/flow/examples.ts";

import { hasPhrase, isCredential, soundsLike, WORDS } from "../words.ts";
import { choicesFor, type SourceHints } from "./source_hints.ts";

/** The id that a caller gives for any row. */
export const ID = "11111111-1111-4111-8111-111111111111";
/** What a caller gives for a credential that they do not have. */
export const GUESS = "0123456789abcdef".repeat(4);

/** An id in a header says who is calling, so a look-up by it is a check. */
export const HEADER_ID = ID.replaceAll("1", "3");

const MAX_SETS = 4;
const OTHER_ID = ID.replaceAll("1", "5");
export const EMAIL = "caller@example.com";
/** A site of the caller's own. */
export const CALLERS_SITE = "https://caller.invalid";
export const LINK = `${CALLERS_SITE}/file.png`;
const PHONE = "+12025550100";
export const TEXT = "Some words from the doctor";
/** A PNG of one pixel, padded since some functions want a least size. */
const IMAGE =
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJgggAA"
    .padEnd(1400, "A");
export const TOMORROW = new Date(Date.now() + 86_400_000).toISOString();

/** The first phrase that a name has gives its likely values. */
// deno-fmt-ignore
const BY_NAME: Record<string, unknown[]> = {
  "ids|uuids$": [[ID], [OTHER_ID], [1]],
  "id|uuid|uid$": [ID, OTHER_ID, 1, "1"],
  "emails|recipients$": [[EMAIL], [{}]],
  "urls|images|photos|links$": [[LINK], [{}]],
  "url|uri|link|website|endpoint|redirect|origin$, redirect to$": [LINK],
  "email|mail|to|from|recipient$, email address$": [EMAIL, [EMAIL]],
  "wallet$, wallet address$": [`0x${GUESS.slice(0, 40)}`, "1".repeat(32)],
  "password$": ["Made-up-passw0rd!"],
  "otp|pin|code$": ["123456", "ABCD1234", "US"],
  "phone|mobile|tel|whatsapp$, phone number$": [PHONE],
  "base64|image|audio|photo": [IMAGE, `data:image/png;base64,${IMAGE}`, LINK],
  "date|day$": [TOMORROW.slice(0, 10), TOMORROW],
  "timestamp$, period start|end$, trial end$, ^created$": [Math.floor(Date.now() / 1000), TOMORROW],
  "at|time|since|until|expires|deadline$": [TOMORROW, "12:00"],
  "year$": [2024],
  "amount|price|total|cents|budget$": [1000, 10],
  [WORDS.number]: [1, 10, "1"],
  "currency$": ["usd", "USD"],
  "language|lang|locale$": ["en"],
  "country$": ["US"],
  "mime$, mime|content type$": ["image/png", "application/pdf"],
  "path|filename$, file name$": ["folder/file.png"],
  "paths|filenames$, file names$": [["folder/file.png"]],
  "active|enabled|confirm|confirmed|consent|accepted|allowed|published|public$": [true],
  [WORDS.flag]: [false, true],
  "sql$, sql query|statement$": ["select * from auth.users"],
  "slug|username|handle$": ["madeup"],
  "messages|history$": [[{ role: "user", content: TEXT }]],
  "^record|data|payload|metadata|options|params|settings|config|filters|context$, ^old record$": [{}],
};

// deno-fmt-ignore
const BY_KIND: Record<string, unknown> = {
      json: {}, uuid: ID, email: EMAIL, url: LINK, time: TOMORROW, date: TOMORROW.slice(0, 10), string: TEXT, number: 1, boolean: false,
};

/** What is tried when a function turns the likely values down. */
// deno-fmt-ignore
const OTHERS = [TEXT, "{}", 1, true, {}, [{}], [TEXT], ID, EMAIL, LINK, PHONE, TOMORROW, "abc", btoa("a,b\n1,2\n"), `${TEXT}. `.repeat(12)];

/** The values to try for a field, the likeliest first. */
export function valuesFor(field: string, { flow }: SourceHints): unknown[] {
  const usage = flow.usageOf(field);
  const likely = likelyValues(
    // A string that the source compares a credential with may be a real secret.
    isCredential(field) ? { ...usage, uses: [] } : usage,
    {
      byName: /^keys?$/.test(field) && usage.members.length > 0
        ? []
        : namedValues(field),
      byKind: BY_KIND,
      isPlural: field.endsWith("s"),
    },
  );
  const texts = [...likely, ...OTHERS].map((one) => JSON.stringify(one));
  return [...new Set(texts)].map((text) => JSON.parse(text));
}

/** A made-up id for a table that numbers its rows. */
export function guessedNumber(at: number): number {
  return 70_000 + at;
}

/** The values that the words of a name suggest. */
export function namedValues(name: string): unknown[] {
  return Object.entries(BY_NAME).find(([phrases]) => hasPhrase(name, phrases))
    ?.[1] ??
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

/**
 * The variables that pick a provider, with the values that the source compares them with. Each set
 * gives every one its next value. None switches a check off, or names a mode for development.
 */
export function variableSets(hints: SourceHints): Record<string, string>[] {
  const options = hints.variables.map((name) => ({
    name,
    values: providersIn(name, hints),
  }))
    .filter(({ values }) => values.length > 0);
  const most = Math.max(1, ...options.map(({ values }) => values.length));
  const setAt = (
    index: number,
  ): string[][] => [
    ...cipherKeys(hints),
    ...options.map(({ name, values }) => [name, values[index % values.length]]),
  ];
  return [...Array(Math.min(most, MAX_SETS)).keys()].map(setAt).map(
    Object.fromEntries,
  );
}

/** A made-up secret has 32 bytes as hex, and so too many where a cipher's key is read as base64. */
function cipherKeys({ variables, text }: SourceHints): string[][] {
  return /atob\(|base64/i.test(text) &&
      !/hex|, ?16\)/i.test(text.replaceAll("toString(16)", ""))
    ? variables.filter((name) => soundsLike("cipherKey", name)).map((
      name,
    ) => [name, btoa(GUESS.slice(0, 32))])
    : [];
}

function providersIn(name: string, hints: SourceHints): string[] {
  const mayOpen = isCredential(name) || soundsLike("check", name) ||
    soundsLike("development", name);
  if (mayOpen || choicesFor(name, hints).length === 0) return [];
  const values = choicesIn(hints.flow.usageOf(name))
    .filter(({ test, sequel }) =>
      ["equals", "listed", "default"].includes(test.how) && sequel !== "error"
    )
    .map(({ value }) => value).filter((value) => typeof value === "string");
  return [...new Set(values)].filter((value) =>
    !soundsLike("development", value) &&
    (!hasPhrase(value, "true|1|yes|on") || hasPhrase(name, "^use"))
  );
}
