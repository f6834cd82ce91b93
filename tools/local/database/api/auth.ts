import { decodeJwt, type JWTPayload, SignJWT } from "npm:jose@6.3.1";
import { isRecord } from "../../../../shared/lib/values.ts";
import { section, type Settings } from "../../../project/config.ts";
import { flag } from "../../../project/settings.ts";
import { SqlError } from "../engine/mod.ts";
import { wholeNumber } from "../settings.ts";
import { answerAdmin } from "./admin.ts";
import type { Exchange } from "./exchange.ts";
import {
  AuthRefusal,
  bodyOf,
  createUser,
  findUser,
  type User,
} from "./users.ts";

/** What a project's config says of Auth. */
export interface AuthSettings {
  readonly forLite: object;
  readonly anonymousSignIns: boolean;
  /** The Postgres function that may change a token's claims, quoted. */
  readonly tokenHook: string | undefined;
}

/** Reads `[auth]`. No mail is sent here, so an address never needs confirming. */
export function authSettings(settings: Settings): AuthSettings {
  const auth = section(settings, "auth");
  const hook = section(section(auth, "hook"), "custom_access_token");
  const [, schema, name] =
    /^pg-functions:\/\/\w+\/(\w+)\/(\w+)$/.exec(String(hook.uri)) ?? [];
  const isOn = (table: Settings, name: string): boolean =>
    name in table && flag(table, name);
  return {
    forLite: {
      jwt_expiry: wholeNumber(auth, "jwt_expiry") || 3600,
      email: { enable_confirmations: false },
    },
    anonymousSignIns: isOn(auth, "enable_anonymous_sign_ins"),
    tokenHook: name && isOn(hook, "enabled")
      ? `"${schema}"."${name}"`
      : undefined,
  };
}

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
    return answerAdmin(exchange, path);
  }

  const signUp = path === "/signup" && request.method === "POST" &&
    await bodyOf(request.clone());
  const anonymous = signUp && !signUp.email && !signUp.phone &&
    settings.anonymousSignIns;
  const response = anonymous
    ? await signInAnonymously(exchange, signUp.data)
    : await exchange.lite(
      path === "/verify" ? await withKnownType(request) : request,
    );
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
  data: unknown,
): Promise<Response> {
  const { request, sql } = exchange;
  const id = await createUser(sql, { user_metadata: data, is_anonymous: true });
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
  { sql }: Exchange,
  { tokenHook }: AuthSettings,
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
  if (!tokenHook) return claims;
  const { rows: [{ result }] } = await sql.query(
    `select ${tokenHook}($1::jsonb) as result`,
    [{
      user_id: id,
      claims,
      authentication_method: refreshed ? "token_refresh" : method,
    }],
  );
  if (isRecord(result) && isRecord(result.error)) {
    const status = Number(result.error.http_code);
    throw new AuthRefusal(
      status >= 400 && status < 600 ? status : 500,
      "unknown",
      String(result.error.message),
    );
  }
  if (isRecord(result) && isRecord(result.claims)) return result.claims;
  throw new AuthRefusal(
    500,
    "unexpected_failure",
    "The access token hook returned no claims",
  );
}
