import { isRecord } from "../../../../shared/lib/values.ts";
import type { Sql } from "../engine/mod.ts";

/** A user as Auth's routes give it. It has more fields than are named here. */
export interface User {
  readonly id: string;
  readonly email: string;
  readonly phone: string;
  readonly app_metadata: Record<string, unknown>;
  readonly user_metadata: Record<string, unknown>;
  readonly is_anonymous: boolean;
  readonly email_confirmed_at?: string;
  readonly banned_until?: string;
}

/** What an admin may set on a user, as sent. */
export type Attributes = Record<string, unknown>;

/** An error in Auth's own shape. */
export class AuthRefusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly details: object = {},
  ) {
    super(message);
  }

  toResponse(): Response {
    const { status, code, message, details } = this;
    return Response.json({
      code: status,
      error_code: code,
      msg: message,
      ...details,
    }, {
      status,
    });
  }
}

/** A request's JSON object. No body counts as an empty one. */
export async function bodyOf(request: Request): Promise<Attributes> {
  try {
    const body = JSON.parse(await request.text() || "{}");
    if (isRecord(body)) return body;
  } catch {
    // It is refused below, like any other body that is no object.
  }
  throw new AuthRefusal(
    400,
    "bad_json",
    "Could not parse request body as JSON",
  );
}

const USERS = `
  select jsonb_strip_nulls(jsonb_build_object(
    'id', id, 'aud', coalesce(aud, ''), 'role', coalesce(role, ''), 'email', coalesce(email, ''),
    'phone', coalesce(phone, ''), 'email_confirmed_at', email_confirmed_at, 'phone_confirmed_at', phone_confirmed_at,
    'confirmed_at', confirmed_at, 'invited_at', invited_at, 'new_email', nullif(email_change, ''),
    'last_sign_in_at', last_sign_in_at, 'banned_until', banned_until, 'deleted_at', deleted_at,
    'created_at', created_at, 'updated_at', updated_at, 'is_anonymous', is_anonymous
  )) || jsonb_build_object(
    'app_metadata', coalesce(raw_app_meta_data, '{}'), 'user_metadata', coalesce(raw_user_meta_data, '{}'),
    'identities', array(
      select to_jsonb(identities) - 'provider_id' || jsonb_build_object('identity_id', identities.id, 'id', provider_id)
      from auth.identities where user_id = users.id
    )
  ) as "user" from auth.users`;

/** The users that the end of a query picks, such as `where email = $1`. */
export async function selectUsers(
  sql: Sql,
  clauses: string,
  params: unknown[],
): Promise<User[]> {
  const { rows } = await sql.query<{ user: User }>(
    `${USERS} ${clauses}`,
    params,
  );
  return rows.map(({ user }) => user);
}

/** The user with that id, if any. */
export async function findUser(
  sql: Sql,
  id: string,
): Promise<User | undefined> {
  return (await selectUsers(sql, "where id = $1", [id]))[0];
}

/** The user with that address, if any. */
export async function userAt(
  sql: Sql,
  email: unknown,
): Promise<User | undefined> {
  return (await selectUsers(sql, "where email = lower($1)", [email || null]))[
    0
  ];
}

/** Throws Auth's refusal of what is no address. */
export function checkEmail(email: unknown): void {
  if (/^[^\s@]+@[^\s@]+$/.test(String(email))) return;
  throw new AuthRefusal(
    400,
    "validation_failed",
    "Unable to validate email address: invalid format",
  );
}

/** Inserts a user as Auth does, so that a project's trigger sees the metadata. Gives the id. */
export async function createUser(
  sql: Sql,
  attributes: Attributes,
): Promise<string> {
  const {
    id = crypto.randomUUID(),
    email,
    phone,
    password,
    user_metadata,
    is_anonymous = false,
  } = attributes;
  const provider = email ? "email" : phone ? "phone" : undefined;
  await sql.query(
    `with added as (
       insert into auth.users (
         instance_id, id, aud, role, email, phone, raw_app_meta_data, raw_user_meta_data, is_anonymous, created_at, updated_at,
         encrypted_password
       ) values (
         '00000000-0000-0000-0000-000000000000', $1, 'authenticated', 'authenticated', lower($2), ltrim($3, '+'), $4, $5, $6, now(), now(),
         extensions.crypt($8, extensions.gen_salt('bf'))
       ) returning *
     )
     insert into auth.identities (provider_id, user_id, provider, identity_data, created_at, updated_at)
     select id, id, $7, jsonb_strip_nulls(jsonb_build_object(
       'sub', id, 'email', email, 'phone', phone, 'email_verified', false, 'phone_verified', false
     )), now(), now()
     from added where $7::text is not null`,
    [
      id,
      email || null,
      phone || null,
      provider ? { provider, providers: [provider] } : {},
      isRecord(user_metadata) ? user_metadata : {},
      is_anonymous,
      provider ?? null,
      password || null,
    ],
  );
  return String(id);
}

/** Changes what is given. Metadata is merged, and a null removes its key. */
export async function updateUser(
  sql: Sql,
  user: User,
  attributes: Attributes,
): Promise<void> {
  const merged = (old: object, change: unknown): object =>
    Object.fromEntries(
      Object.entries({ ...old, ...isRecord(change) && change }).filter((
        [, value],
      ) => value !== null),
    );
  await sql.query(
    `update auth.users set
       email = coalesce(lower($2), email), phone = coalesce(ltrim($3, '+'), phone), role = coalesce($4, role),
       encrypted_password = coalesce(extensions.crypt($5, extensions.gen_salt('bf')), $6, encrypted_password),
       email_confirmed_at = coalesce(email_confirmed_at, case when $7 then now() end),
       phone_confirmed_at = coalesce(phone_confirmed_at, case when $8 then now() end),
       banned_until = case when $9::text is null then banned_until else now() + nullif($9, 'none')::interval end,
       raw_app_meta_data = $10, raw_user_meta_data = $11, updated_at = now()
     where id = $1`,
    [
      user.id,
      ...[
        attributes.email,
        attributes.phone,
        attributes.role,
        attributes.password,
        attributes.password_hash,
        attributes.email_confirm,
        attributes.phone_confirm,
        attributes.ban_duration,
      ]
        .map((value) => value || null),
      merged(user.app_metadata, attributes.app_metadata),
      merged(user.user_metadata, attributes.user_metadata),
    ],
  );
}
