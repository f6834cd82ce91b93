import { createHash, randomInt } from "node:crypto";
import type { Sql } from "../engine/mod.ts";
import type { AuthSettings } from "./auth_settings.ts";
import { bearerClaims, type Exchange } from "./exchange.ts";
import { admitNewcomer } from "./newcomers.ts";
import { checkPassword } from "./passwords.ts";
import {
  type Attributes,
  AuthRefusal,
  bodyOf,
  checkEmail,
  createUser,
  findUser,
  selectUsers,
  updateUser,
  type User,
  userAt,
} from "./users.ts";

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

/** Answers the routes behind `supabase.auth.admin`, which Lite does not have. */
export async function answerAdmin(
  exchange: Exchange,
  settings: AuthSettings,
  path: string,
): Promise<Response> {
  const { request, sql } = exchange;
  await requireAdmin(exchange);
  const url = new URL(request.url);
  const id = /^\/admin\/users\/([^/]+)/.exec(path)?.[1] ?? "";
  const body = await bodyOf(request);
  switch (
    `${request.method} ${
      id ? path.replace(`/users/${id}`, "/users/:id") : path
    }`
  ) {
    case "GET /admin/users":
      return listUsers(sql, url);
    case "POST /admin/users":
      return Response.json(await addUser(sql, body));
    case "GET /admin/users/:id":
      return Response.json(await userOf(sql, id));
    case "PUT /admin/users/:id": {
      const user = await userOf(sql, id);
      await check(sql, body, id);
      if (body.password) {
        checkPassword(settings.passwords, String(body.password));
      }
      await updateUser(sql, user, body);
      return Response.json(await userOf(sql, id));
    }
    case "DELETE /admin/users/:id":
      await deleteUser(
        sql,
        await userOf(sql, id),
        body.should_soft_delete === true,
      );
      return Response.json({});
    case "GET /admin/users/:id/factors":
      await userOf(sql, id);
      return Response.json([]);
    case "POST /invite": {
      const { user, link } = await makeLink(exchange, settings, {
        ...body,
        type: "invite",
      });
      exchange.mail.push({
        userId: user.id,
        email_action_type: "invite",
        token: link.email_otp,
        token_hash: link.hashed_token,
        redirect_to: link.redirect_to,
      });
      return Response.json(user);
    }
    case "POST /admin/generate_link": {
      const { user, link } = await makeLink(exchange, settings, body);
      return Response.json({ ...user, ...link });
    }
    default:
      throw new AuthRefusal(
        404,
        "not_found",
        "The local Auth server has no such route",
      );
  }
}

async function requireAdmin(exchange: Exchange): Promise<void> {
  const claims = await bearerClaims(exchange).catch(() => {
    throw new AuthRefusal(
      403,
      "bad_jwt",
      "invalid JWT: unable to parse or verify signature",
    );
  });
  if (!claims) {
    throw new AuthRefusal(
      401,
      "no_authorization",
      "This endpoint requires a valid Bearer token",
    );
  }
  if (claims.role !== "service_role") {
    throw new AuthRefusal(403, "not_admin", "User not allowed");
  }
}

async function userOf(sql: Sql, id: string): Promise<User> {
  if (!UUID.test(id)) {
    throw new AuthRefusal(404, "validation_failed", "user_id must be an UUID");
  }
  const user = await findUser(sql, id);
  if (!user) throw new AuthRefusal(404, "user_not_found", "User not found");
  return user;
}

async function listUsers(sql: Sql, { searchParams }: URL): Promise<Response> {
  const [page, size] = [["page", "1"], ["per_page", "50"]].map(
    ([name, usual]) => {
      const text = searchParams.get(name) || usual;
      if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
      throw new AuthRefusal(
        400,
        "validation_failed",
        "Bad Pagination Parameters",
      );
    },
  );
  const users = await selectUsers(
    sql,
    "order by created_at desc, id limit $1 offset $2",
    [size, (page - 1) * size],
  );
  const { rows: [{ total }] } = await sql.query<{ total: number }>(
    "select count(*) as total from auth.users",
  );
  const last = Math.ceil(total / size);
  const link = (page: number, rel: string): string =>
    `</admin/users?page=${page}&per_page=${size}>; rel="${rel}"`;
  const links = [
    ...page < last ? [link(page + 1, "next")] : [],
    link(last, "last"),
  ];
  return Response.json({ users, aud: "authenticated" }, {
    headers: { "x-total-count": String(total), link: links.join(", ") },
  });
}

/** Refuses what Auth would, before anything is written. */
async function check(
  sql: Sql,
  { email, phone, ban_duration }: Attributes,
  self?: string,
): Promise<void> {
  if (email) checkEmail(email);
  if (
    ban_duration && !/^(none|([\d.]+(h|ms|m|s))+)$/.test(String(ban_duration))
  ) {
    throw new AuthRefusal(
      400,
      "validation_failed",
      "invalid format for ban duration",
    );
  }
  const taken = async (where: string, value: unknown): Promise<boolean> =>
    (await selectUsers(sql, where, [value || null])).some(({ id }) =>
      id !== self?.toLowerCase()
    );
  if (await taken("where email = lower($1)", email)) {
    throw new AuthRefusal(
      422,
      "email_exists",
      "A user with this email address has already been registered",
    );
  }
  if (await taken("where phone = ltrim($1, '+')", phone)) {
    throw new AuthRefusal(
      422,
      "phone_exists",
      "Phone number already registered by another user",
    );
  }
}

async function addUser(sql: Sql, attributes: Attributes): Promise<User> {
  if (!attributes.email && !attributes.phone) {
    throw new AuthRefusal(
      400,
      "validation_failed",
      "Cannot create a user without either an email or phone",
    );
  }
  if (attributes.id !== undefined && !UUID.test(String(attributes.id))) {
    throw new AuthRefusal(
      400,
      "validation_failed",
      "ID must conform to the uuid v4 format",
    );
  }
  await check(sql, attributes);
  const id = await createUser(sql, { ...attributes, is_anonymous: false });
  await updateUser(sql, await userOf(sql, id), attributes);
  return userOf(sql, id);
}

async function deleteUser(
  sql: Sql,
  { id }: User,
  softly: boolean,
): Promise<void> {
  await sql.query(
    softly
      ? `with ended as (delete from auth.sessions where user_id = $1)
         update auth.users set deleted_at = now(), email = md5(email), phone = md5(phone), encrypted_password = null,
           raw_app_meta_data = '{}', raw_user_meta_data = '{}' where id = $1`
      : "delete from auth.users where id = $1",
    [id],
  );
}

/** Stores a one-time code as Lite does, so that its `/verify` takes it. */
async function makeLink(
  exchange: Exchange,
  settings: AuthSettings,
  { type, email, password, data, redirect_to }: Attributes,
): Promise<{ user: User; link: Record<string, string> }> {
  const { sql, request } = exchange;
  const url = new URL(request.url);
  if (!["signup", "invite", "magiclink", "recovery"].includes(String(type))) {
    throw new AuthRefusal(
      400,
      "validation_failed",
      "Invalid email action link type requested",
    );
  }
  checkEmail(email);
  const known = await userAt(sql, email);
  if (!known && type === "recovery") {
    throw new AuthRefusal(
      404,
      "user_not_found",
      "User with this email not found",
    );
  }
  const confirms = type === "signup" || type === "invite" || !known;
  if (confirms && known?.email_confirmed_at) await check(sql, { email });
  if (!known && password) checkPassword(settings.passwords, String(password));
  const user = known ?? await userOf(
    sql,
    await admitNewcomer(exchange, settings, { email, password, data }),
  );

  const email_otp = String(randomInt(1_000_000)).padStart(6, "0");
  const hashed_token = createHash("sha256").update(user.email + email_otp)
    .digest("hex");
  const purpose = confirms ? "confirmation" : "recovery";
  await sql.query(
    `update auth.users set ${purpose}_token = $2, ${purpose}_sent_at = now(),
       invited_at = case when $3 then now() else invited_at end where id = $1`,
    [user.id, hashed_token, type === "invite"],
  );
  const verification_type = type === "magiclink" && !known
    ? "signup"
    : String(type);
  const target = url.searchParams.get("redirect_to") ??
    String(redirect_to ?? settings.siteUrl);
  const query = new URLSearchParams({
    token: hashed_token,
    type: verification_type,
    redirect_to: target,
  });
  const action_link = `${url.origin}/auth/v1/verify?${query}`;
  return {
    user: await userOf(sql, user.id),
    link: {
      action_link,
      email_otp,
      hashed_token,
      verification_type,
      redirect_to: target,
    },
  };
}
