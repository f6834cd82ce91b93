import { type JWTPayload, jwtVerify } from "npm:jose@6.3.1";
import type { Sql, SqlError } from "../engine/mod.ts";
import type { Mail } from "./mail.ts";

/** A request, and what it takes to answer it. */
export interface Exchange {
  readonly request: Request;
  /** Runs inside the request's transaction. */
  readonly sql: Sql;
  /** The JWT secret. */
  readonly secret: Uint8Array;
  /** Lite's answer to a request. */
  lite(request: Request): Promise<Response>;
  /** The first error that Postgres raised for it, which Lite does not always pass on. */
  fault(): SqlError | undefined;
  /**
   * Commits, and lets others use the database while some work runs, since a
   * hook's function may call it. Then a new transaction begins.
   */
  outside<Value>(work: () => Promise<Value>): Promise<Value>;
  /** The mail that Auth would send for it, so far. */
  readonly mail: Mail[];
  /** The ids of the users who signed up or were invited by it. */
  readonly newcomers: string[];
}

/** The claims of the request's Bearer token, if it has one. Throws jose's error for a bad one. */
export async function bearerClaims(
  { request, secret }: Exchange,
): Promise<JWTPayload | undefined> {
  const token = /^bearer\s+(.+)/i.exec(
    request.headers.get("authorization") ?? "",
  )?.[1];
  if (!token) return undefined;
  const options = { algorithms: ["HS256"], clockTolerance: 30 };
  return (await jwtVerify(token, secret, options)).payload;
}

/**
 * Takes on a caller's role and claims, and some more settings, until the
 * transaction ends. False if the API may not take on that role.
 */
export async function actAs(
  { request, sql }: Exchange,
  claims: JWTPayload,
  settings: Record<string, string>,
): Promise<boolean> {
  const role = String(claims.role);
  const { rows } = await sql.query(
    `select pg_catalog.set_config(key, value, true) from pg_catalog.json_each_text($1)
     where pg_catalog.pg_has_role('authenticator', pg_catalog.to_regrole(pg_catalog.quote_ident($2))::pg_catalog.oid, 'member')`,
    [{
      "request.jwt.claims": JSON.stringify(claims),
      "request.method": request.method,
      "request.path": new URL(request.url).pathname.replace(/^\/\w+\/v1/, ""),
      "request.headers": JSON.stringify(Object.fromEntries(request.headers)),
      ...settings,
      role,
    }, role],
  );
  return rows.length > 0;
}
