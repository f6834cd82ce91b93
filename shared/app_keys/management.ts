import {
  checkShape,
  fail,
  type Field,
  is,
  isText,
  isWhole,
  matches,
  optional,
  type Shape,
} from "../lib/shapes.ts";
import { isRecord } from "../lib/values.ts";
import { NAME, SCOPES } from "./fields.ts";
import { generateKey, PREFIX, prefixOf } from "./format.ts";

/**
 * `context.admin` of either entry point, or any supabase-js client that has a
 * secret key.
 */
export interface AdminClient {
  /**
   * The functions are in `public`, whichever schema the client uses otherwise.
   */
  schema(name: never): unknown;
}

/** What a new key is to be. */
export interface NewAppKeyOptions {
  /** The id of the user in Supabase Auth whom the key acts as. */
  readonly owner: string;
  /** What the owner calls it. */
  readonly name: string;
  /** What it may do. Default: nothing that needs a scope. */
  readonly scopes?: readonly string[];
  /** A date, or a time in ISO 8601. Default: never. */
  readonly expiresAt?: Date | string | null;
  /** How the key starts, such as `acme_live`. Default: `app`. */
  readonly prefix?: string;
}

/**
 * One key of one owner. The owner is asked for so that nobody can name
 * another's key.
 */
export interface AppKeyOfOwner {
  /** The user's id. */
  readonly owner: string;
  /** The key's id. */
  readonly id: string;
}

/** What is known of a key after its creation. Times are in ISO 8601. */
export interface AppKeyListing {
  /** What the key is rotated and revoked by. */
  readonly id: string;
  /** What its owner calls it. */
  readonly name: string;
  /** What it may do. */
  readonly scopes: readonly string[];
  /** Its prefix and the next 4 characters. */
  readonly start: string;
  /** When it was made. */
  readonly createdAt: string;
  /** Right to within 10 s. Null if it was never used. */
  readonly lastUsedAt: string | null;
  /** Its expiry, or the end of its overlap if that comes first. */
  readonly expiresAt: string | null;
  /** Whether it has a successor, and is in its overlap. */
  readonly rotated: boolean;
}

/** A key, at the only time that it is seen. */
export interface NewAppKey extends AppKeyListing {
  /** For the owner's eyes alone. */
  readonly key: string;
}

const REASONS = {
  too_many_keys: "The owner has as many keys as are allowed.",
  key_not_found: "The owner has no such key, or it has ended or been rotated.",
  owner_not_found: "The owner is not a user in Supabase Auth.",
};

/** Why a key was not made. Its message can be shown to the owner. */
export class AppKeyError extends Error {
  /** Always `"AppKeyError"`. */
  override readonly name = "AppKeyError";

  /** `code` says why. */
  constructor(
    readonly code: "too_many_keys" | "key_not_found" | "owner_not_found",
  ) {
    super(REASONS[code]);
  }
}

const YEAR_SECONDS = 366 * 86_400;
const isUuid = matches(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i);
const OWNER: Field = [isText, "a user's id"];
const OF_OWNER: Shape<AppKeyOfOwner> = {
  owner: OWNER,
  id: [(value) => typeof value === "string", "a key's id"],
};
const NEW_KEY: Shape<NewAppKeyOptions> = {
  owner: OWNER,
  name: NAME,
  scopes: SCOPES,
  expiresAt: [optional(is(null), isTime), "a date, or a time in ISO 8601"],
  prefix: [
    optional(matches(PREFIX)),
    'a letter and up to 31 letters, digits, "_" or "-", and not start with "sb_"',
  ],
};

/**
 * Makes a key. It throws an `AppKeyError` if the owner is unknown or at the
 * limit.
 *
 * @example
 * ```ts
 * import { createAppKey } from "../app_keys.ts";
 * import { guard } from "../lean.ts";
 *
 * guard({ allow: "user", admin: true }, async (_request, { caller, admin }) => {
 *   const owner = caller.user.id;
 *   const scopes = ["notes:read"];
 *   return Response.json(await createAppKey(admin, { owner, name: "CI", scopes }));
 * });
 * ```
 */
export async function createAppKey(
  admin: AdminClient,
  options: NewAppKeyOptions,
): Promise<NewAppKey> {
  checkShape("createAppKey's options", options, NEW_KEY);
  const { owner, name, scopes = [], expiresAt, prefix = "app" } = options;
  if (!isUuid(owner)) throw new AppKeyError("owner_not_found");
  return await issue(admin, "create_app_key", prefix.replace(/_$/, ""), {
    owner,
    name,
    scopes: [...new Set(scopes)],
    expires_at: expiresAt ? new Date(expiresAt).toISOString() : null,
  });
}

/**
 * The owner's keys, newest first. Expired ones are listed, and revoked ones are
 * not.
 */
export async function listAppKeys(
  admin: AdminClient,
  options: { readonly owner: string },
): Promise<AppKeyListing[]> {
  checkShape("listAppKeys's options", options, { owner: OWNER });
  const { owner } = options;
  if (!isUuid(owner)) return [];
  return (await call<{ keys: AppKeyListing[] }>(admin, "list_app_keys", {
    owner,
  })).keys;
}

/**
 * Makes a key with the name, scopes, expiry and prefix of a live one, which
 * ends after `overlapSeconds` (default: at once). It throws an `AppKeyError` if
 * there is no such key, or that has been rotated already.
 */
export async function rotateAppKey(
  admin: AdminClient,
  options: AppKeyOfOwner & { readonly overlapSeconds?: number },
): Promise<NewAppKey> {
  checkShape("rotateAppKey's options", options, {
    ...OF_OWNER,
    overlapSeconds: [
      optional(isWhole(0, YEAR_SECONDS)),
      "a whole number of seconds, up to a year",
    ],
  });
  const { owner, id, overlapSeconds = 0 } = options;
  const former = (await listAppKeys(admin, { owner }))
    .find((key) => key.id === id.toLowerCase());
  if (!former) throw new AppKeyError("key_not_found");
  return await issue(admin, "rotate_app_key", prefixOf(former.start), {
    owner,
    key_id: id,
    overlap_seconds: overlapSeconds,
  });
}

/**
 * Ends a key, which counts everywhere within 10 s. False if that owner has no
 * such key.
 */
export async function revokeAppKey(
  admin: AdminClient,
  options: AppKeyOfOwner,
): Promise<boolean> {
  checkShape("revokeAppKey's options", options, OF_OWNER);
  const { owner, id } = options;
  if (!isUuid(owner) || !isUuid(id)) return false;
  return (await call<{ revoked: boolean }>(admin, "revoke_app_key", {
    owner,
    key_id: id,
  })).revoked;
}

/** The key never leaves this worker but in the result. */
async function issue(
  admin: AdminClient,
  action: string,
  prefix: string,
  args: object,
): Promise<NewAppKey> {
  const { key, ...stored } = generateKey(prefix);
  const answer = await call<AppKeyListing | { refused: AppKeyError["code"] }>(
    admin,
    action,
    { ...args, ...stored },
  );
  if ("refused" in answer) throw new AppKeyError(answer.refused);
  return { ...answer, key };
}

/**
 * A generated `Database` type may not know these functions, so the client is
 * called untyped.
 */
interface Untyped {
  rpc(name: string, args: object): PromiseLike<
    { data: unknown; error: { code?: string; message: string } | null }
  >;
}

async function call<Returned>(
  admin: AdminClient,
  action: string,
  args: object,
): Promise<Returned> {
  if (typeof admin?.schema !== "function") {
    fail("app keys are managed with `admin`, so the policy needs admin: true");
  }
  const name = `keygate_${action}`;
  const client = admin.schema("public" as never) as Untyped;
  const { data, error } = await client.rpc(name, args);
  if (!error && isRecord(data)) return data as Returned;
  throw new Error(
    `${name} failed (${error?.code}: ${error?.message}). It needs its migration, and a client with a secret key.`,
  );
}

/**
 * JavaScript reads almost any text as a date, and 30 February as a day in
 * March.
 */
function isTime(value: unknown): boolean {
  const text = value instanceof Date ? value.toJSON() : value;
  if (typeof text !== "string" || Number.isNaN(Date.parse(text))) return false;
  const day = /^([1-9]\d{3}-\d\d-\d\d)([T ].+)?$/.exec(text)?.[1];
  return !!day && new Date(day).toJSON()?.startsWith(day) === true;
}
