import { decodeJwt, type JWTPayload, SignJWT } from "npm:jose@6.3.1";
import { isRecord } from "../../../../shared/lib/values.ts";
import { SqlError } from "../engine/mod.ts";
import { answerAdmin } from "./admin.ts";
import type { AuthSettings } from "./auth_settings.ts";
import type { Exchange } from "./exchange.ts";
import { hookFailure } from "./hooks.ts";
import { admitNewcomer, forgetNewcomers } from "./newcomers.ts";
import { checkPassword } from "./passwords.ts";
import {
  type Attributes,
  AuthRefusal,
  bodyOf,
  checkEmail,
  findUser,
  type User,
  userAt,
} from "./users.ts";

/** Auth signs no token that a hook has left without one of these. */
const REQUIRED_CLAIMS =
  "aud exp iat sub email phone role aal session_id is_anonymous".split(" ");

/**
 * Answers `/auth/v1`: Lite's routes with Auth's fuller users and tokens, and
 * the routes that Lite lacks.
 */
export async function answerAuth(
  exchange: Exchange,
  settings: AuthSettings,
): Promise<Response> {
  try {
    const response = await route(exchange, settings);
    const fault = exchange.fault();
    if (fault) throw fault;
    if (response.ok) await sendMail(exchange, settings);
    else await forgetNewcomers(exchange);
    return response;
  } catch (error) {
    if (error instanceof AuthRefusal) return error.toResponse();
    if (!(error instanceof SqlError)) throw error;
    // Auth hides the cause, which is most often a project's own trigger. Here it helps to see it.
    return new AuthRefusal(
      500,
      "unexpected_failure",
      `Database error: ${error.message}`,
    ).toResponse();
  }
}

async function route(
  exchange: Exchange,
  settings: AuthSettings,
): Promise<Response> {
  const { request, sql } = exchange;
  const { pathname, searchParams } = new URL(request.url);
  const path = pathname.slice("/auth/v1".length);
  if (path.startsWith("/admin/") || path === "/invite") {
    return answerAdmin(exchange, settings, path);
  }

  const call = `${request.method} ${path}`;
  // A body that does not parse is left for Lite to refuse.
  const fields = await bodyOf(request.clone()).catch(() => undefined);
  const anonymous = fields && call === "POST /signup" && !fields.email &&
    !fields.phone && settings.anonymousSignIns;
  if (fields && !anonymous) await prepare(exchange, settings, call, fields);
  const response = anonymous
    ? await signInAnonymously(exchange, settings, fields.data)
    : await exchange.lite(
      path === "/verify" ? await withKnownType(request) : request,
    );
  if (call === "POST /token" && searchParams.get("grant_type") === "password") {
    await reportAttempt(exchange, settings, fields?.email, response);
  }
  const body = response.ok &&
    await response.clone().json().catch(() => undefined);
  if (!isRecord(body)) return response;

  const id = path === "/user" ? body.id : isRecord(body.user) && body.user.id;
  const user = typeof id === "string" && await findUser(sql, id);
  if (!user) return response;
  if (Date.parse(user.banned_until ?? "") > Date.now()) {
    throw new AuthRefusal(
      path === "/user" ? 403 : 400,
      "user_banned",
      "User is banned",
    );
  }
  if (path === "/user") return Response.json(user);
  if (typeof body.access_token !== "string") return response;
  const method = user.is_anonymous
    ? "anonymous"
    : path === "/verify"
    ? "otp"
    : "password";
  const claims = await claimsFor(
    exchange,
    settings,
    user,
    decodeJwt(body.access_token),
    method,
    searchParams.get("grant_type") === "refresh_token",
  );
  const access_token = await new SignJWT(claims).setProtectedHeader({
    alg: "HS256",
    typ: "JWT",
  }).sign(exchange.secret);
  return Response.json({ ...body, user, access_token });
}

/** Checks a new password, and adds the user that Lite would otherwise add with no hook asked. */
async function prepare(
  exchange: Exchange,
  settings: AuthSettings,
  call: string,
  { email, password, data, create_user }: Attributes,
): Promise<void> {
  const signsUp = call === "POST /signup";
  if (password && (signsUp || call === "PUT /user")) {
    checkPassword(settings.passwords, String(password));
  }
  const adds = signsUp
    ? password
    : /^POST \/(otp|magiclink)$/.test(call) && create_user !== false;
  if (!adds || !email || await userAt(exchange.sql, email)) return;
  checkEmail(email);
  const id = await admitNewcomer(
    exchange,
    settings,
    { email, data, password: signsUp && password },
    (sub) => ({
      sub,
      email: String(email).toLowerCase(),
      email_verified: false,
      phone_verified: false,
    }),
  );
  // Lite confirms an address at a sign-up, but not when it sends a code.
  if (signsUp || settings.confirmations) return;
  await exchange.sql.query(
    "update auth.users set email_confirmed_at = now() where id = $1",
    [id],
  );
}

/** Tells the project's hook of a known user's try at a password. It may refuse even a right one. */
async function reportAttempt(
  exchange: Exchange,
  { hooks: { password_verification_attempt: hook } }: AuthSettings,
  email: unknown,
  response: Response,
): Promise<void> {
  const user = hook && await userAt(exchange.sql, email);
  if (!user) return;
  // Auth looks at the password before it asks whether the address is confirmed.
  const valid = response.ok ||
    (await response.clone().text()).includes("email_not_confirmed");
  const verdict = await hook(exchange, { user_id: user.id, valid });
  if (verdict.decision !== "reject") return;
  if (verdict.should_logout_user === true) {
    await exchange.sql.query("delete from auth.sessions where user_id = $1", [
      user.id,
    ]);
  }
  throw new AuthRefusal(
    400,
    "invalid_credentials",
    String(verdict.message || "Further password attempts will be rejected."),
  );
}

async function sendMail(
  exchange: Exchange,
  { hooks: { send_email: hook } }: AuthSettings,
): Promise<void> {
  if (!hook) return;
  const site_url = new URL("/auth/v1", exchange.request.url).href;
  for (const { userId, ...mail } of exchange.mail) {
    await hook(exchange, {
      user: await findUser(exchange.sql, userId),
      email_data: { token_new: "", token_hash_new: "", site_url, ...mail },
    }).catch(async (error) => {
      if (error instanceof AuthRefusal) await forgetNewcomers(exchange);
      throw error;
    });
  }
}

/** Lite does not know two types of one-time code, though it stores them as it does two others. */
async function withKnownType(request: Request): Promise<Request> {
  const known = (type: unknown): unknown =>
    type === "email" ? "magiclink" : type === "invite" ? "signup" : type;
  const { method, headers } = request;
  const url = new URL(request.url);
  if (method !== "POST") {
    url.searchParams.set(
      "type",
      String(known(url.searchParams.get("type") ?? "")),
    );
    return new Request(url, { method, headers });
  }
  const body = await bodyOf(request);
  return new Request(url, {
    method,
    headers,
    body: JSON.stringify({ ...body, type: known(body.type) }),
  });
}

/** Lite cannot make such a user, but it can refresh the session of one. */
async function signInAnonymously(
  exchange: Exchange,
  settings: AuthSettings,
  data: unknown,
): Promise<Response> {
  const { request, sql } = exchange;
  const id = await admitNewcomer(exchange, settings, { data });
  const refresh_token = crypto.randomUUID();
  await sql.query(
    `with session as (
       insert into auth.sessions (id, user_id, aal, created_at, updated_at)
       values (gen_random_uuid(), $1, 'aal1', now(), now()) returning id, user_id
     )
     insert into auth.refresh_tokens (token, user_id, session_id, revoked, created_at, updated_at)
     select $2, user_id, id, false, now(), now() from session`,
    [id, refresh_token],
  );
  return exchange.lite(
    new Request(new URL("token?grant_type=refresh_token", request.url), {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ refresh_token }),
    }),
  );
}

async function claimsFor(
  exchange: Exchange,
  { hooks: { custom_access_token: hook } }: AuthSettings,
  { id, email, phone, app_metadata, user_metadata, is_anonymous }: User,
  fromLite: JWTPayload,
  method: string,
  refreshed: boolean,
): Promise<JWTPayload> {
  const claims = {
    ...fromLite,
    ...{ email, phone, app_metadata, user_metadata, is_anonymous },
    aal: "aal1",
    amr: [{ method, timestamp: fromLite.iat }],
  };
  if (!hook) return claims;
  const { claims: changed } = await hook(exchange, {
    user_id: id,
    claims: { iss: new URL("/auth/v1", exchange.request.url).href, ...claims },
    authentication_method: refreshed ? "token_refresh" : method,
  });
  if (!isRecord(changed)) {
    throw hookFailure("The access token hook returned no claims");
  }
  const missing = REQUIRED_CLAIMS.filter((name) => !(name in changed));
  if (missing.length === 0) return changed;
  throw hookFailure(
    `The access token hook left out these claims: ${missing.join(", ")}`,
  );
}
