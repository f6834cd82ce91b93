import { errorResponse } from "../../shared/lean.ts";

const MAX_BODY_BYTES = 16 * 1024;
const MAX_DROPPED_BYTES = 32 * 1024 * 1024;

/** A field's test, and how to tell the caller what passes it. */
export type Field = [test: (value: unknown) => boolean, expected: string];

/**
 * Text that Postgres can store: it takes neither NUL nor half of a surrogate
 * pair.
 */
export const TEXT: Field = [
  (value) =>
    typeof value === "string" && /^[^\0\p{Surrogate}]{1,2000}$/u.test(value),
  "text of 1 to 2000 characters",
];

/**
 * The body as a JSON object with the `required` fields and only known ones, or
 * the 4xx to send.
 */
export async function readFields(
  request: Request,
  fields: Record<string, Field>,
  required: string[] = [],
): Promise<Record<string, unknown> | Response> {
  const bytes = await readBytes(request);
  if (!bytes) {
    return errorResponse(
      413,
      "body_too_large",
      "The body is too large.",
      "Send at most 16 KiB.",
    );
  }
  const body = parseObject(bytes);
  if (!body) {
    return errorResponse(
      400,
      "invalid_json",
      "The body is not a JSON object.",
      "Send a JSON object in UTF-8.",
    );
  }
  const names = [...required, ...Object.keys(body)];
  const hint = `The fields are: ${Object.keys(fields).join(", ")}.`;
  if (names.length === 0) {
    return errorResponse(400, "invalid_field", "The body has no field.", hint);
  }
  for (const name of names) {
    if (!Object.hasOwn(fields, name)) {
      return errorResponse(
        400,
        "invalid_field",
        "The body has an unknown field.",
        hint,
      );
    }
    const [test, expected] = fields[name];
    if (!test(body[name])) {
      return errorResponse(
        400,
        "invalid_field",
        `${name} must be ${expected}.`,
        hint,
      );
    }
  }
  return body;
}

/**
 * Counts as it reads, since `Content-Length` may be absent or false. What is too
 * much is read and dropped, as the platform can hold an answer back until then.
 */
async function readBytes(request: Request): Promise<ArrayBuffer | undefined> {
  const chunks: BlobPart[] = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    size += chunk.length;
    if (size > MAX_DROPPED_BYTES) break;
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  return size > MAX_BODY_BYTES ? undefined : new Blob(chunks).arrayBuffer();
}

function parseObject(bytes: ArrayBuffer): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(
      new TextDecoder("utf-8", { fatal: true }).decode(bytes),
    );
    return typeof value === "object" && value && !Array.isArray(value)
      ? value
      : undefined;
  } catch {
    return undefined;
  }
}

/** A 405 that names the methods there are. */
export function wrongMethod(allowed: string): Response {
  const response = errorResponse(
    405,
    "method_not_allowed",
    "The method is not allowed here.",
    `Use ${allowed}.`,
  );
  response.headers.set("allow", allowed);
  return response;
}

/**
 * Postgres's code for a row that points at nothing, such as a user who has been
 * deleted.
 */
export const FOREIGN_KEY_VIOLATION = "23503";

/** A token outlives its user's deletion, until it expires. */
export function accountGone(): Response {
  return errorResponse(
    401,
    "session_ended",
    "The user's account no longer exists.",
    "Sign in again.",
  );
}
