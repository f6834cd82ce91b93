// What a sender signed: a scheme's `signs`, filled in from a delivery.
import { createHash } from "node:crypto";
import { Refusal } from "../http/refusals.ts";
import { invalidSignature, type Signed } from "./signature.ts";
import type { SignedScheme } from "./types.ts";

export const PLACEHOLDER =
  /(\{(?:body|form|url|id|timestamp|(?:header|query):[\w.-]+(?::lower)?)\})/g;

/** A stranger's form of a million empty fields would fill the worker. */
const MAX_FIELDS = 1_000;
const AMPERSAND = 0x26;
const FORM_TYPE = /^application\/x-www-form-urlencoded\s*(;[^,]*)?$/i;

/** Text, or the place of what is filled in once the body has come. */
export type Piece = string | { readonly later: string };

const encoder = new TextEncoder();

/** All that a scheme may sign, in one string. */
export function templateOf({ signs = "{body}" }: SignedScheme): string {
  return [signs].flat().join("");
}

/** Whether the signature says anything about the body. */
export function signsBody(scheme: SignedScheme): boolean {
  return Boolean(scheme.bodyHash) || /\{(body|form)\}/.test(templateOf(scheme));
}

/** Fills in what the headers and the query say. */
export function readPieces(
  { signs = "{body}", idHeader }: SignedScheme,
  request: Request,
  { timestamp }: Signed,
): Piece[] | Refusal {
  const mayLeaveOut = typeof signs !== "string";
  const fill = (part: string): Piece[] | Refusal => {
    const pieces: Piece[] = [];
    for (const [at, text] of part.split(PLACEHOLDER).entries()) {
      const [kind, name, lower] =
        (text === "{id}" ? `header:${idHeader}` : text.slice(1, -1)).split(":");
      if (at % 2 === 0) pieces.push(text);
      else if (kind === "timestamp") pieces.push(timestamp);
      else if (!name) pieces.push({ later: kind });
      else {
        const [value, second] = kind === "header"
          ? [request.headers.get(name)]
          : new URL(request.url).searchParams.getAll(name);
        // A handler might read the second of two values. And where parts may be
        // left out, a value that holds its part's end could pass for two parts.
        if (
          second !== undefined || mayLeaveOut && value?.includes(part.slice(-1))
        ) return invalidSignature(`The ${kind} ${name} is ambiguous.`);
        if (value) pieces.push(lower ? value.toLowerCase() : value);
        else if (mayLeaveOut) return [];
        else return invalidSignature(`The ${kind} ${name} is missing.`);
      }
    }
    return pieces;
  };
  const parts = [signs].flat().map(fill);
  return parts.find((part) => part instanceof Refusal) ??
    parts.flatMap((part) => part instanceof Refusal ? [] : part);
}

/** The signed bytes, once for each spelling of the URL. */
export function messagesOf(
  scheme: SignedScheme,
  pieces: readonly Piece[],
  request: Request,
  urls: readonly string[],
  body: Uint8Array,
): Uint8Array[][] | Refusal {
  const form = readForm(scheme, request, body);
  if (form instanceof Refusal) return form;
  return urls.map((url) => {
    const later: Record<string, Uint8Array> = {
      body,
      form,
      url: encoder.encode(url),
    };
    return pieces.map((piece) =>
      typeof piece === "string" ? encoder.encode(piece) : later[piece.later]
    );
  });
}

/** What `{form}` stands for, which is nothing if the URL has the body's hash. */
function readForm(
  scheme: SignedScheme,
  { url, headers }: Request,
  body: Uint8Array,
): Uint8Array | Refusal {
  const { bodyHash } = scheme;
  const hash = bodyHash ? new URL(url).searchParams.get(bodyHash) : null;
  if (hash !== null) {
    return hash === createHash("sha256").update(body).digest("hex")
      ? new Uint8Array()
      : invalidSignature(`The hash in ${bodyHash} is wrong for this body.`);
  }
  if (body.length === 0) return body;
  if (!templateOf(scheme).includes("{form}")) {
    return bodyHash
      ? invalidSignature(`The query ${bodyHash} is missing.`)
      : new Uint8Array();
  }
  // Under another type, the handler would find other fields in the same bytes.
  if (!FORM_TYPE.test(headers.get("content-type") ?? "") || isCrowded(body)) {
    return invalidSignature(
      `The body is not a form of at most ${MAX_FIELDS} fields.`,
    );
  }
  // The parser drops a leading "?", which `formData()` need not.
  const text = new TextDecoder("utf-8", { ignoreBOM: true }).decode(body);
  const fields = new URLSearchParams(`&${text}`);
  const sorted = (texts: Iterable<string>): string[] =>
    [...new Set(texts)].sort();
  return encoder.encode(
    sorted(fields.keys())
      .flatMap((name) => sorted(fields.getAll(name)).map((one) => name + one))
      .join(""),
  );
}

function isCrowded(body: Uint8Array): boolean {
  let at = 0;
  for (let fields = 0; fields < MAX_FIELDS; fields++) {
    at = body.indexOf(AMPERSAND, at) + 1;
    if (at === 0) return false;
  }
  return true;
}
