import { isRecord } from "../../../../../shared/lib/values.ts";
import type { Sql } from "../../engine/mod.ts";

/** A call of one of Storage's routes. */
export interface Visit {
  readonly request: Request;
  /** The bucket and the file that the path names. Either may be empty. */
  readonly bucket: string;
  readonly name: string;
  /** The caller's user id. */
  readonly owner: string | null;
  /** Whether the call has a valid token, if only that of `anon`. */
  readonly authenticated: boolean;
  /** Runs a statement as the caller, under the project's policies. */
  readonly asCaller: Sql["query"];
  /** Storage's own connection, which no policy binds. */
  readonly sql: Sql;
  /** Signs URLs. */
  readonly secret: Uint8Array;
  /** The project's limit for one file, in bytes. */
  readonly sizeLimit: number;
}

/** Each code's status, and the older name that clients still read. */
const REFUSALS = {
  AccessDenied: [403, "Unauthorized"],
  BucketAlreadyExists: [409, "Duplicate"],
  DatabaseError: [500],
  EntityTooLarge: [413, "Payload too large"],
  InvalidBucketName: [400, "Invalid Input"],
  InvalidJWT: [400],
  InvalidKey: [400],
  InvalidMimeType: [415, "invalid_mime_type"],
  InvalidRequest: [400],
  InvalidSignature: [400],
  KeyAlreadyExists: [409, "Duplicate"],
  NoSuchBucket: [404, "Bucket not found"],
  NoSuchKey: [404, "not_found"],
  ResourceNotEmpty: [409],
} satisfies Record<string, [number, string?]>;

/** An error in Storage's own shape, which gives the real status only in its body. */
export class StorageRefusal extends Error {
  constructor(readonly code: keyof typeof REFUSALS, message: string) {
    super(message);
  }

  toResponse(): Response {
    const { code, message } = this;
    const [status, error = code] = REFUSALS[code];
    return Response.json({ statusCode: String(status), code, error, message }, {
      status: status === 500 ? 500 : 400,
    });
  }
}

/** A request's JSON object. */
export async function fieldsOf(
  { request }: Visit,
): Promise<Record<string, unknown>> {
  const body = await request.json().catch(() => undefined);
  if (isRecord(body)) return body;
  throw new StorageRefusal("InvalidRequest", "The body must be a JSON object");
}

/** A field that must be text. */
export function textIn(fields: Record<string, unknown>, name: string): string {
  const value = fields[name];
  if (typeof value === "string") return value;
  throw new StorageRefusal("InvalidRequest", `body/${name} must be a string`);
}

/** A field that must list at least one file. */
export function namesIn(
  fields: Record<string, unknown>,
  name: string,
): string[] {
  const value = fields[name];
  if (Array.isArray(value) && value.length > 0) return value.map(String);
  throw new StorageRefusal("InvalidRequest", `body/${name} must list a file`);
}

/** Whether a name has only the characters that Storage takes. */
export function isValidName(name: string): boolean {
  return /^[\w/!.*'() &$=@;:+,?-]+$/.test(name);
}

/** SQL for the older `owner` column, which is empty for a third party's user id. */
export function asUuid(parameter: string): string {
  return `(case when pg_input_is_valid(${parameter}::text, 'uuid') then ${parameter}::text end)::uuid`;
}
